//! What one answer tells the planner about its object.

use enroute_object::Original;
use http::StatusCode;

use super::CachedCopy;
use crate::{
    caching::{Stored, Unstorable},
    failure::Failure,
    settings::VersionId,
};

/// Why no plan should place an object.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Unfit {
    Status(StatusCode),
    Unstorable(Unstorable),
    /// It is over `object_size`, and no disk tier takes it.
    TooLarge,
}

impl Unfit {
    /// `None` for a response that is worth placing.
    pub(crate) fn of(head: &Stored, keep: Result<(), Unstorable>) -> Option<Self> {
        match keep {
            _ if head.status() != StatusCode::OK => Some(Self::Status(head.status())),
            Err(why) => Some(Self::Unstorable(why)),
            Ok(()) => (!head.suits_followers()).then_some(Self::Unstorable(Unstorable::NoLifetime)),
        }
    }

    pub(crate) fn failure(self) -> Failure {
        match self {
            Self::Status(status) => Failure::Status(status),
            Self::Unstorable(why) => Failure::Unstorable(why.label()),
            Self::TooLarge => Failure::Unstorable("it is over the limit `object_size`"),
        }
    }
}

/// What an answer showed of its object. Sizes are 0 where unknown.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Observation {
    pub(crate) bytes: u64,
    pub(crate) original_bytes: u64,
    pub(crate) original_width: u32,
    pub(crate) original: Option<Original>,
    /// It is no still raster image, so no version can be derived from it.
    pub(crate) opaque: bool,
    /// The answer was of no use to any other request.
    pub(crate) unfit: Option<Unfit>,
    /// [`Stored::variant`], if a copy answered.
    pub(crate) variant: Option<u64>,
}

impl Observation {
    pub(crate) fn of(copy: &CachedCopy) -> Self {
        let unfit = Unfit::of(&copy.head, Ok(()));
        if let Some(Unfit::Status(_)) = unfit {
            // An error page shows neither the object's size, nor whether it is an image.
            return Self { unfit, ..Self::default() };
        }
        let bytes = copy.payload.length().unwrap_or(0);
        Self {
            bytes,
            original_bytes: match copy.provenance {
                Some(provenance) => provenance.original_bytes,
                None if copy.version == VersionId::ORIGINAL => bytes,
                None => 0,
            },
            original_width: copy
                .provenance
                .and_then(|provenance| provenance.original_width())
                .unwrap_or(0),
            original: copy.facts().lineage_from_original().map(|lineage| lineage.original),
            opaque: copy.stands_in()
                || copy.provenance.is_some_and(|provenance| provenance.animated),
            unfit,
            variant: Some(copy.head.variant()),
        }
    }
}
