//! Reads a URL as a node with recipes does: into an object's name and a version.

use enroute_cluster_file::ClusterFile;
use enroute_object::{Recipe, dialect, is_recipe_name, object_name};
use enroute_proto::{Dialects, Origin};

use super::Repertoire;
use super::summary::excerpt;

pub(crate) struct Naming {
    pub(super) repertoire: Repertoire,
    dialects: Dialects,
    origins: Vec<Origin>,
    /// For each named version, the one that a client with WebP gets in its place.
    with_webp: Vec<usize>,
    width_parameter: bool,
    output_pixels: u64,
    /// For lines that name none.
    usual_host: String,
}

/// What a URL asks for.
pub(super) struct Asked {
    pub(super) object: String,
    /// `None` if it names none.
    pub(super) version: Option<usize>,
    /// Whether `Accept` had a say.
    pub(super) is_negotiated: bool,
}

impl Naming {
    pub(crate) fn new(file: &ClusterFile, repertoire: Repertoire) -> Self {
        let with_webp = file.versions.iter().enumerate();
        let hosts = file.origins.iter().map(|it| &it.host);
        let mut hosts = file.dialects.iter().map(|it| &it.host).chain(hosts);
        Self {
            dialects: file.dialect_reader(),
            origins: file.origins.clone(),
            with_webp: with_webp
                .map(|(at, it)| repertoire.named(&it.webp_variant).unwrap_or(at))
                .collect(),
            width_parameter: file.width_parameter,
            output_pixels: file.limits.output_pixels,
            usual_host: hosts.find(|host| !host.is_empty()).cloned().unwrap_or_default(),
            repertoire,
        }
    }

    /// `column` is the version that the line names beside its `target`, and wins. An error is why a
    /// node would refuse the request.
    pub(super) fn read(
        &mut self,
        host: Option<&str>,
        target: &str,
        column: Option<&str>,
    ) -> Result<Asked, String> {
        let request = dialect::Request::new(host.unwrap_or(&self.usual_host), target);
        let request = request.accepting_webp(true);
        let located = self.dialects.read(&request).map_err(|refusal| refusal.to_string())?;
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let picked_by = |query: &str| {
            let catalogue = &self.repertoire.catalogue;
            let picked = catalogue.picked_by(|| request.host(), path, query, self.width_parameter);
            picked.map_err(|unknown| excerpt(&unknown.to_string()).trim_matches('`').to_owned())
        };
        let (object, mut recipe, mut named, mut is_negotiated) = match located {
            Some(it) => (it.object, it.reading.recipe, None, it.reading.negotiated),
            None => {
                let serves = |origin: &&Origin| {
                    (origin.host.is_empty() || origin.host.eq_ignore_ascii_case(request.host()))
                        && path.starts_with(&origin.prefix)
                };
                let host = self.origins.iter().find(serves).map_or("", |origin| &origin.host);
                let picks = object_name("", target, self.width_parameter) != target;
                let named = picks.then(|| picked_by(query)).transpose()?;
                (object_name(host, target, self.width_parameter).into_owned(), None, named, false)
            }
        };
        match column {
            Some(text) if is_recipe_name(text) => {
                let parsed = text.parse::<Recipe>();
                recipe = Some(parsed.map_err(|_| format!("{} is not a recipe", excerpt(text)))?);
            }
            Some(name) => {
                let by_full_name = |error| self.repertoire.named(name).ok_or(error);
                (recipe, named) =
                    (None, Some(picked_by(&format!("as={name}")).or_else(by_full_name)?));
            }
            None => {}
        }
        let version = match recipe {
            Some(recipe) => {
                recipe.check(self.output_pixels).map_err(|error| error.to_string())?;
                Some(self.repertoire.enter(recipe)?)
            }
            None => {
                let version = named.map(|named| self.with_webp[named]);
                is_negotiated |= version != named;
                version
            }
        };
        Ok(Asked { object, version, is_negotiated })
    }
}
