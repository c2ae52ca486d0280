//! Which objects have which scoped versions.

use std::collections::HashMap;

use enroute_proto::Version;

use crate::ClusterFile;

#[derive(Clone, Debug)]
pub struct Scopes<'a> {
    versions: &'a [Version],
    /// By public name and host: the prefixes that have such a version.
    prefixes: HashMap<(&'a str, &'a str), Vec<&'a str>>,
}

impl ClusterFile {
    pub fn scopes(&self) -> Scopes<'_> {
        let mut prefixes: HashMap<_, Vec<_>> = HashMap::new();
        for Version { public_name, host, prefix, .. } in &self.versions {
            prefixes.entry((&**public_name, &**host)).or_default().push(&**prefix);
        }
        Scopes { versions: &self.versions, prefixes }
    }
}

impl Scopes<'_> {
    /// Whether some request for `object` gets the version with this index. A name without a host
    /// is that of an origin that serves every host.
    pub fn offers(&self, object: &str, version: usize) -> bool {
        let Version { public_name, host, prefix, .. } = &self.versions[version];
        let (own_host, path) = object.split_at(object.find('/').unwrap_or(0));
        if !path.starts_with(prefix)
            || !(host.is_empty() || own_host.is_empty() || own_host == host)
        {
            return false;
        }
        let longest = |host: &str| {
            let prefixes = self.prefixes.get(&(public_name.as_str(), host))?.iter();
            prefixes.filter(|prefix| path.starts_with(*prefix)).map(|prefix| prefix.len()).max()
        };
        let has_hosted_namesake =
            host.is_empty() && !own_host.is_empty() && longest(own_host).is_some();
        public_name.is_empty() || (longest(host) == Some(prefix.len()) && !has_hosted_namesake)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrower_scope_hides_its_namesakes() {
        let version = |scope| format!("[[version]]\nname = 'v'\nwidth = 9\n{scope}\n");
        let scopes =
            ["prefix = '/a/'", "prefix = '/a/b/'", "host = 'x.test'"].map(version).concat();
        let text = format!("origin.url = 'http://127.0.0.1:9'\n[[node]]\nname = 'n'\n{scopes}");
        let file = ClusterFile::parse(&text).unwrap();
        let offered = |object| {
            let offered = (1..4).filter(|&at| file.scopes().offers(object, at));
            Vec::from_iter(offered.map(|at| file.versions[at].name.as_str()))
        };
        assert_eq!(offered("y.test/a/1"), ["v@/a/"]);
        assert_eq!(offered("y.test/a/b/1"), ["v@/a/b/"]);
        assert_eq!(offered("x.test/a/b/1"), ["v@x.test"]);
        assert_eq!(offered("y.test/c"), [""; 0]);
        assert_eq!(offered("/a/1"), ["v@/a/", "v@x.test"]);
    }
}
