use std::fmt;
use std::ops::{BitAnd, BitOr, Sub};

/// The most versions that an object in a cluster can have, the original included.
pub const MAX_VERSIONS: usize = 32;

/// A set of versions, each below [`MAX_VERSIONS`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VersionSet(pub u32);

impl VersionSet {
    pub const EMPTY: Self = Self(0);
    pub const ORIGINAL: Self = Self(1);
    pub const ALL: Self = Self(u32::MAX);

    /// Versions `0..count`.
    pub fn first(count: usize) -> Self {
        if count >= MAX_VERSIONS { Self::ALL } else { Self((1 << count) - 1) }
    }

    #[inline]
    pub fn contains(self, version: usize) -> bool {
        version < MAX_VERSIONS && self.0 >> version & 1 == 1
    }

    #[inline]
    #[must_use]
    pub fn with(self, version: usize) -> Self {
        Self(self.0 | 1 << version)
    }

    #[inline]
    #[must_use]
    pub fn without(self, version: usize) -> Self {
        Self(self.0 & !(1 << version))
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// The members, lowest first.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        let mut left = self.0;
        std::iter::from_fn(move || {
            let version = (left != 0).then(|| left.trailing_zeros() as usize)?;
            left &= left - 1;
            Some(version)
        })
    }
}

impl FromIterator<usize> for VersionSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = usize>>(versions: I) -> Self {
        versions.into_iter().fold(Self::EMPTY, Self::with)
    }
}

impl BitOr for VersionSet {
    type Output = Self;
    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for VersionSet {
    type Output = Self;
    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for VersionSet {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Debug for VersionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
