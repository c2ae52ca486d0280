//! What a log says of objects with versions of their own, in bounded memory, and what is assumed
//! where it is silent.

use std::num::NonZeroU16;

use enroute_cluster_file::Scopes;
use enroute_object::{Encoding, Original};
use foldhash::HashMap;

use super::sizes::{DEFAULT_BYTES, LARGEST_BYTES, SizeRef, note_on_bytes_of, note_on_typical};
use crate::log::{Action, Repertoire, Request, VersionFrom};
use crate::simulate::args::BytesOf;
use crate::simulate::engine::{Gallery, Item, Picture};

/// Later objects go by each line alone.
const MOST_OBJECTS: usize = 1 << 19;
/// Later versions of objects have their predicted size.
const MOST_SIZES: usize = 1 << 21;
/// A version that is asked of one image in this many counts for all in the working set.
const COMMON: usize = 20;
/// Of an original whose size in bytes is not logged either.
const USUAL_WIDTH: u32 = 3000;

/// What the lines about one object say.
#[derive(Clone, Copy)]
struct Logged {
    is_image: bool,
    encoding: Encoding,
    width: Option<NonZeroU16>,
    scope: u32,
    /// The most on any line, with that line's version, and on one for the original; 0 for none.
    most: (u64, u32),
    own_bytes: u64,
}

#[derive(Clone, Copy)]
struct Modelled {
    original: Option<Original>,
    bytes: u64,
    scope: u32,
}

pub(super) struct PictureSurvey<'a> {
    scopes: Scopes<'a>,
    gallery: Gallery,
    rows: HashMap<u64, usize>,
    logged: Vec<Logged>,
    /// How often two versions of one object were logged with the same size, and with different ones.
    alike: u64,
    unlike: u64,
    named_by_query: bool,
    any_sized: bool,
    overflowed: bool,
}

impl<'a> PictureSurvey<'a> {
    pub(super) fn new(gallery: Gallery, scopes: Scopes<'a>) -> Self {
        let (rows, logged, alike, unlike, named_by_query, any_sized, overflowed) =
            Default::default();
        Self { scopes, gallery, rows, logged, alike, unlike, named_by_query, any_sized, overflowed }
    }

    /// Returns where the sizes of the request's object, which has this `name`, will be found.
    pub(super) fn note(&mut self, request: &Request, name: &str) -> SizeRef {
        let bytes = request.bytes.unwrap_or(0).min(LARGEST_BYTES);
        let width = request.original_width.map(|width| width.try_into().unwrap_or(u16::MAX));
        let (is_image, width) = (request.is_image, width.and_then(NonZeroU16::new));
        let of_version = request.version > 0 && request.version_from != VersionFrom::Assumed;
        let row = (request.action == Action::Read).then(|| self.row(request.object, name));
        let Some(row) = row.flatten() else {
            return SizeRef::Own { bytes, is_image, of_version, width };
        };
        self.named_by_query |= request.version_from == VersionFrom::Query;
        self.any_sized |= of_version && bytes > 0;
        let (object, sizes) = (&mut self.logged[row], &mut self.gallery.logged);
        let (version, mut is_new) = (if of_version { request.version as u32 } else { 0 }, false);
        if !of_version {
            is_new = object.own_bytes == 0;
            object.own_bytes = object.own_bytes.max(bytes);
        }
        if request.version > 0 && sizes.len() < MOST_SIZES {
            let size = sizes.entry((request.object, request.version as u32)).or_default();
            if of_version {
                is_new = *size == 0;
                *size = bytes.max(*size);
            }
        }
        if is_new && bytes > 0 && object.most.0 > 0 {
            *(if object.most.0 == bytes { &mut self.alike } else { &mut self.unlike }) += 1;
        }
        object.most = object.most.max((bytes, version));
        object.is_image |= is_image;
        object.width = object.width.max(width);
        SizeRef::Listed(row)
    }

    /// `None` for a new object once the table is full.
    fn row(&mut self, id: u64, name: &str) -> Option<usize> {
        if let Some(&row) = self.rows.get(&id) {
            return Some(row);
        }
        self.overflowed = self.logged.len() == MOST_OBJECTS;
        if self.overflowed {
            return None;
        }
        let scope = self.gallery.scope_of(name, &self.scopes) as u32;
        self.logged.push(Logged { scope, encoding: encoding_of(name), ..Logged::UNSEEN });
        self.rows.insert(id, self.logged.len() - 1);
        Some(self.logged.len() - 1)
    }

    /// `repertoire` has the log's recipes too.
    pub(super) fn finish(
        self,
        repertoire: Repertoire,
        bytes_of: Option<BytesOf>,
        object_size: Option<u64>,
    ) -> Pictures {
        let Self { mut gallery, rows, logged, alike, unlike, .. } = self;
        gallery.repertoire = repertoire;
        let whose = bytes_of.unwrap_or(BytesOf::suggested(alike, unlike, self.named_by_query));
        if whose == BytesOf::Original {
            gallery.logged.values_mut().for_each(|bytes| *bytes = 0);
        }
        let mut sizes: Vec<u64> =
            logged.iter().filter_map(|it| it.bytes(whose, &gallery)).collect();
        sizes.sort_unstable();
        let typical = object_size.or(sizes.get(sizes.len() / 2).copied()).unwrap_or(DEFAULT_BYTES);
        let typical = typical.clamp(1, LARGEST_BYTES);
        let guessed = logged.iter().filter(|it| it.is_image && it.width.is_none()).count();
        let notes = [
            (bytes_of.is_none() && self.any_sized).then(|| note_on_bytes_of(whose)),
            note_on_typical(logged.len() - sizes.len(), typical),
            (guessed > 0).then(|| format!(
                "{guessed} of the images have no width in the log, so each is taken for a typical 3:2 photograph of its size in bytes; an `original_width` column says otherwise."
            )),
            self.overflowed.then(|| format!(
                "Past the first {MOST_OBJECTS} objects, each line's own size is used, and the working set leaves them out."
            )),
        ];
        let mut pictures = Pictures {
            modelled: logged.iter().map(|it| it.model(whose, typical, &gallery)).collect(),
            gallery,
            whose,
            typical,
            working_set: 0,
            assumptions: notes.into_iter().flatten().collect(),
        };
        pictures.working_set = pictures.working_set(&rows);
        if whose == BytesOf::Original {
            pictures.gallery.logged = HashMap::default();
        }
        pictures
    }
}

fn encoding_of(name: &str) -> Encoding {
    let path = name.split_once('?').map_or(name, |(path, _)| path);
    match &*path.rsplit_once('.').map_or("", |(_, extension)| extension).to_ascii_lowercase() {
        "png" | "gif" => Encoding::Png,
        "webp" => Encoding::WebP,
        _ => Encoding::Jpeg,
    }
}

impl Logged {
    const UNSEEN: Self = Self {
        is_image: false,
        encoding: Encoding::Jpeg,
        width: None,
        scope: 0,
        most: (0, 0),
        own_bytes: 0,
    };

    /// The original's size, if a line gives it.
    fn stated_bytes(&self, whose: BytesOf) -> Option<u64> {
        let bytes = if whose == BytesOf::Original { self.most.0 } else { self.own_bytes };
        (bytes > 0).then_some(bytes)
    }

    /// Or else it is as far from the typical as its largest version is.
    fn bytes(&self, whose: BytesOf, gallery: &Gallery) -> Option<u64> {
        self.stated_bytes(whose).or_else(|| {
            let (bytes, version) = Some(self.most).filter(|&(bytes, _)| bytes > 0)?;
            let original = self.original(USUAL_WIDTH);
            let typical = gallery.typical_bytes(original);
            let predicted = gallery.predict(version as usize, &original).bytes(typical);
            Some(
                ((typical as f64 * bytes as f64 / predicted as f64) as u64).clamp(1, LARGEST_BYTES),
            )
        })
    }

    fn original(&self, assumed_width: u32) -> Original {
        let width = self.width.map_or(assumed_width, |width| width.get().into());
        Gallery::original(width, self.encoding)
    }

    fn model(&self, whose: BytesOf, typical: u64, gallery: &Gallery) -> Modelled {
        let bytes = self.bytes(whose, gallery).unwrap_or(typical);
        let is_inferred = self.most.0 > 0 && self.stated_bytes(whose).is_none();
        let original = || match self.width.is_some() || is_inferred {
            true => self.original(USUAL_WIDTH),
            false => gallery.original_of(bytes, self.encoding),
        };
        Modelled { original: self.is_image.then(original), bytes, scope: self.scope }
    }
}

/// Every object of a log, as the simulation has it.
pub(super) struct Pictures {
    pub(super) gallery: Gallery,
    modelled: Vec<Modelled>,
    whose: BytesOf,
    typical: u64,
    pub(super) working_set: u64,
    pub(super) assumptions: Vec<String>,
}

impl Pictures {
    pub(super) fn objects(&self) -> u64 {
        self.modelled.len() as u64
    }

    /// The object of a request for `version`.
    pub(super) fn look_up(&self, id: u64, size: SizeRef, version: usize) -> Picture<'_> {
        let Modelled { original, bytes, scope } = match size {
            SizeRef::Listed(row) => self.modelled[row],
            SizeRef::Own { bytes, is_image, of_version, width } => {
                let (most, own_bytes) =
                    ((bytes, version as u32), if of_version { 0 } else { bytes });
                let logged = Logged { is_image, width, most, own_bytes, ..Logged::UNSEEN };
                logged.model(self.whose, self.typical, &self.gallery)
            }
        };
        Picture::new(&self.gallery, id, original, bytes, scope as usize)
    }

    /// Each original, the versions that are asked of it, and those that are common.
    fn working_set(&self, rows: &HashMap<u64, usize>) -> u64 {
        let asked = || self.gallery.logged.keys().map(|&(id, version)| (id, version as usize));
        let mut images_of = HashMap::<usize, usize>::default();
        asked().for_each(|(_, version)| *images_of.entry(version).or_default() += 1);
        let images = self.modelled.iter().filter(|it| it.original.is_some()).count();
        images_of.retain(|_, count| *count * COMMON >= images);
        let rare = asked().filter(|(_, version)| !images_of.contains_key(version));
        let usual = rows.iter().flat_map(|(&id, &row)| {
            let Modelled { original, scope, .. } = self.modelled[row];
            let has = move |version: &usize| {
                original.is_some() && self.gallery.offers(scope as usize, *version)
            };
            images_of.keys().copied().filter(has).chain([0]).map(move |version| (id, version))
        });
        let size =
            |(id, version)| self.look_up(id, SizeRef::Listed(rows[&id]), version).size(version);
        usual.chain(rare).map(size).fold(0, u64::saturating_add)
    }
}
