//! Carries counts over when nodes or versions come and go.

use foldhash::HashMap;

/// Where each old index went when a list of names changed.
pub(super) struct Renumbering {
    new_index: Vec<Option<usize>>,
    len: usize,
}

impl Renumbering {
    pub(super) fn replace(names: &mut Vec<String>, new: &[impl AsRef<str>], most: usize) -> Self {
        let new: Vec<String> = new.iter().take(most).map(|name| name.as_ref().to_owned()).collect();
        let positions: HashMap<&str, usize> = new.iter().map(String::as_str).zip(0..).collect();
        let new_index = names.iter().map(|name| positions.get(name.as_str()).copied()).collect();
        *names = new;
        Self { new_index, len: names.len() }
    }

    pub(super) fn of(&self, old: usize) -> Option<usize> {
        *self.new_index.get(old)?
    }

    pub(super) fn apply<T: Clone + Default>(&self, values: &mut Vec<T>) {
        let old = std::mem::replace(values, vec![T::default(); self.len]);
        for (at, value) in old.into_iter().enumerate() {
            if let Some(at) = self.of(at) {
                values[at] = value;
            }
        }
    }
}
