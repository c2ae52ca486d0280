//! From a path or URL as a person gives it to the names that nodes keep objects under.

use std::collections::HashSet;

use enroute_cluster_file::ClusterFile;
use enroute_object::dialect::Request;
use enroute_proto::{
    Catalogue, Located, Origin, Selector, encode_target, object_name, selector::Kind,
};

use crate::refusal::Refusal;

/// So that a batch of entries fits one of etcd's requests.
pub(crate) const LONGEST: usize = 16 << 10;

/// The entries of the update log for a selector as a person gives it. Never empty.
pub(crate) fn selected(typed: &Selector, file: &ClusterFile) -> Result<Vec<Selector>, Refusal> {
    let each = |names: Vec<String>, kind: fn(String) -> Kind| names.into_iter().map(kind).collect();
    let kinds: Vec<Kind> = match &typed.kind {
        Some(Kind::Exact(path)) => each(objects(path, file)?, Kind::Exact),
        // Taken literally, it would report success and remove nothing.
        Some(Kind::Object(path) | Kind::Path(path) | Kind::Prefix(path)) if path.ends_with('*') => {
            each(prefixes(path.trim_end_matches('*'), file)?, Kind::Prefix)
        }
        Some(Kind::Object(path) | Kind::Path(path)) => each(objects(path, file)?, Kind::Path),
        Some(Kind::Prefix(prefix)) => each(prefixes(prefix, file)?, Kind::Prefix),
        Some(Kind::Tag(typed)) => vec![Kind::Tag(tag(typed)?)],
        Some(Kind::All(true)) => vec![Kind::All(true)],
        Some(Kind::All(false)) | None => {
            return Err(Refusal::Invalid("give a path, a prefix, a tag or all".into()));
        }
    };
    let mut meanings = HashSet::new();
    let entries = kinds.into_iter().map(|kind| Selector { kind: Some(kind) });
    Ok(entries.filter(|entry| meanings.insert(enroute_object::Selector::from(entry))).collect())
}

/// The objects that `typed` may mean, the likeliest first. Never empty.
pub(crate) fn objects(typed: &str, file: &ClusterFile) -> Result<Vec<String>, Refusal> {
    let (host, target) = split(typed, file)?;
    let located = located(host.as_deref(), &target, file)?;
    let mut objects = Vec::new();
    for Located { object, .. } in &located {
        objects.extend([bounded(encode_target(object))?, object.clone()]);
    }
    // Without a recipe it may as well be an object's own name, as `status` and nodes give them.
    if located.iter().all(|it| it.reading.recipe.is_none()) {
        match names(host.as_deref(), target, false, file) {
            Ok(names) => objects.extend(names),
            Err(refusal) if objects.is_empty() => return Err(refusal),
            Err(_) => {}
        }
    }
    let mut seen = HashSet::new();
    objects.retain(|name| seen.insert(name.clone()));
    Ok(objects)
}

/// The version that a dialect's URL asks for, from a client that accepts WebP.
pub(crate) fn version(typed: &str, file: &ClusterFile) -> Option<String> {
    let (host, target) = split(typed, file).ok()?;
    let recipe = located(host.as_deref(), &target, file).ok()?.pop()?.reading.recipe?;
    let named = Catalogue::new(&file.versions).with_recipe(&recipe);
    Some(named.map_or_else(|| recipe.to_string(), |at| file.versions[at].name.clone()))
}

/// What the dialects read, signed or not. A path that none reads without a host is tried on each.
fn located(host: Option<&str>, target: &str, file: &ClusterFile) -> Result<Vec<Located>, Refusal> {
    if file.dialects.is_empty() {
        return Ok(Vec::new());
    }
    let dialects = file.dialect_reader();
    let read = |host: &str| dialects.read(&Request::new(host, target).accepting_webp(true));
    let first = read(host.unwrap_or_default());
    let mut located = Vec::from_iter(first.clone().ok().flatten());
    if located.is_empty() && host.is_none() {
        let hosts = file.dialects.iter().map(|it| &it.host);
        let hosts = hosts.chain(file.origins.iter().map(|it| &it.host));
        located.extend(hosts.filter_map(|host| read(host).ok().flatten()));
    }
    match first {
        // Taken as a name, it would report success and remove nothing.
        Err(refusal) if located.is_empty() && target.contains('?') => {
            Err(Refusal::Invalid(format!("as a dialect's URL: {refusal}")))
        }
        _ => Ok(located),
    }
}

/// The beginnings of names that `typed` may mean. Never empty.
fn prefixes(typed: &str, file: &ClusterFile) -> Result<Vec<String>, Refusal> {
    let (host, target) = split(typed, file)?;
    let mut sources = Vec::new();
    for dialect in &file.dialects {
        let own = Some(dialect.host.as_str()).filter(|host| !host.is_empty());
        let is_its_host = own.is_none() || host.is_none() || host.as_deref() == own;
        // A dialect takes its prefix off the path.
        let rest =
            target.strip_prefix(dialect.prefix.trim_end_matches('/')).filter(|_| is_its_host);
        if let Some(rest) = rest.filter(|rest| rest.starts_with('/') && *rest != target) {
            sources.extend(
                names(host.as_deref().or(own), rest.into(), true, file).unwrap_or_default(),
            );
        }
    }
    match names(host.as_deref(), target, true, file) {
        Ok(names) => Ok([names, sources].concat()),
        Err(refusal) if sources.is_empty() => Err(refusal),
        Err(_) => Ok(sources),
    }
}

fn tag(typed: &str) -> Result<String, Refusal> {
    match typed.trim() {
        "" => Err(Refusal::Invalid("the tag is empty".into())),
        tag => bounded(tag.into()),
    }
}

/// A browser escapes what curl sends as it is, and each makes an object of its own. A plan may have
/// either, so both spellings are meant.
fn names(
    host: Option<&str>,
    target: String,
    is_prefix: bool,
    file: &ClusterFile,
) -> Result<Vec<String>, Refusal> {
    let mut names = Vec::new();
    for target in [encode_target(&target), target] {
        for origin in Origin::holding(&file.origins, host, &target, is_prefix) {
            let name = match is_prefix {
                true => format!("{}{target}", origin.host),
                false => object_name(&origin.host, &target, file.width_parameter).into_owned(),
            };
            if !names.contains(&name) {
                names.push(bounded(name)?);
            }
        }
    }
    if names.is_empty() {
        return Err(Refusal::Invalid("no origin in the cluster file serves that path".into()));
    }
    Ok(names)
}

/// The host, where `typed` has one, and the path with its query.
fn split(typed: &str, file: &ClusterFile) -> Result<(Option<String>, String), Refusal> {
    let typed = typed.trim_matches(|c: char| c.is_ascii_whitespace());
    if typed.starts_with('/') {
        return Ok((None, typed.into()));
    }
    let is_web = |scheme: &str| ["http", "https"].iter().any(|it| scheme.eq_ignore_ascii_case(it));
    let url = typed.split_once("://").filter(|(scheme, _)| is_web(scheme));
    let rest = url.map_or(typed, |(_, rest)| rest.split('#').next().unwrap_or(rest));
    let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let host = authority.parse::<http::uri::Authority>().map(|it| it.host().to_ascii_lowercase());
    let host = host.map(|host| host.trim_end_matches('.').to_owned()).unwrap_or_default();
    if host.is_empty() || (url.is_none() && !file.origins.iter().any(|it| it.host == host)) {
        let help = "give a path that begins with /, such as /photos/a.jpg, or a whole URL";
        return Err(Refusal::Invalid(help.into()));
    }
    Ok((Some(host), format!("/{}", target.strip_prefix('/').unwrap_or(target))))
}

fn bounded(name: String) -> Result<String, Refusal> {
    if name.len() > LONGEST {
        let help = format!("that is longer than {LONGEST} bytes: purge a prefix of it");
        return Err(Refusal::Invalid(help));
    }
    Ok(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With these origins, each a host and a prefix.
    fn file(origins: &[(&str, &str)]) -> ClusterFile {
        let mut file = ClusterFile::alone("a", "http://127.0.0.1:1", "127.0.0.1:2").unwrap();
        let origin = |&(host, prefix): &(&str, &str)| Origin {
            host: host.into(),
            prefix: prefix.into(),
            ..Origin::default()
        };
        file.origins = origins.iter().map(origin).collect();
        file
    }

    #[test]
    fn paths_and_urls_name_the_same_object() {
        let file = file(&[("", "/")]);
        for typed in [
            "/a.jpg?v=2",
            " /a.jpg?v=2\r\n",
            "/a.jpg?as=small&v=2",
            "HTTPS://CDN.test:8443/a.jpg?v=2&as=small#top",
            "http://[::1]:80/a.jpg?v=2",
        ] {
            assert_eq!(objects(typed, &file).unwrap(), ["/a.jpg?v=2"], "{typed}");
        }
        assert_eq!(objects("http://cdn.test?a", &file).unwrap(), ["/?a"]);
        assert_eq!(objects("/to/http://x", &file).unwrap(), ["/to/http://x"]);
    }

    #[test]
    fn what_clients_may_or_may_not_escape_is_meant_both_ways() {
        let file = file(&[("", "/")]);
        assert_eq!(objects("/é.jpg", &file).unwrap(), ["/%C3%A9.jpg", "/é.jpg"]);
        assert_eq!(prefixes("/%C3%A9", &file).unwrap(), ["/%C3%A9"]);
    }

    #[test]
    fn a_purge_takes_one_entry_for_all_spellings() {
        let file = file(&[("", "/~é/")]);
        let entries = |kind| {
            let entries = selected(&Selector { kind: Some(kind) }, &file).unwrap();
            Vec::from_iter(entries.into_iter().filter_map(|entry| entry.kind))
        };
        assert_eq!(entries(Kind::Object("/%7Eé/a".into())), [Kind::Path("/%7E%C3%A9/a".into())]);
        assert_eq!(entries(Kind::Path("/~é/*".into())), [Kind::Prefix("/~%C3%A9/".into())]);
        assert_eq!(entries(Kind::Exact("/~é/*".into())), [Kind::Exact("/~%C3%A9/*".into())]);
    }

    #[test]
    fn the_host_picks_the_origin() {
        let mixed = file(&[("img.test", "/new/"), ("", "/")]);
        assert_eq!(objects("http://IMG.test/new/a", &mixed).unwrap(), ["img.test/new/a"]);
        assert_eq!(objects("img.test/new/a", &mixed).unwrap(), ["img.test/new/a"]);
        assert_eq!(objects("http://img.test/old/a", &mixed).unwrap(), ["/old/a"]);
        assert_eq!(objects("/new/a", &mixed).unwrap(), ["/new/a"]);
        assert_eq!(prefixes("http://img.test/", &mixed).unwrap(), ["img.test/", "/"]);
        assert_eq!(prefixes("http://img.test/new/", &mixed).unwrap(), ["img.test/new/"]);

        let hosted = file(&[("a.test", "/"), ("b.test", "/")]);
        assert_eq!(objects("/x", &hosted).unwrap(), ["a.test/x", "b.test/x"]);
        assert!(objects("http://c.test/x", &hosted).is_err());
    }

    #[test]
    fn a_dialects_url_names_its_source_whatever_its_signature() {
        let text = "origin.url = 'http://127.0.0.1:9'\n[[node]]\nname = 'n'\n\
                    [[dialect]]\nkind = 'imgix'\nprefix = '/img/'\nkeys = [{ key = { env = 'UNSET' } }]";
        let file = ClusterFile::parse(text).unwrap();
        for typed in ["/img/a.jpg?w=40&h=40&fit=crop&s=0", "https://cdn.test/img/a.jpg?w=9"] {
            assert_eq!(objects(typed, &file).unwrap(), ["/a.jpg"], "{typed}");
            assert!(version(typed, &file).unwrap().starts_with("w="), "{typed}");
        }
        assert_eq!(objects("/img/a.jpg", &file).unwrap(), ["/a.jpg", "/img/a.jpg"]);
        assert_eq!(
            (objects("/b?h=1", &file).unwrap(), version("/b?h=1", &file)),
            (vec!["/b?h=1".into()], None)
        );
        assert_eq!(prefixes("/img/shoes/", &file).unwrap(), ["/img/shoes/", "/shoes/"]);
        let refusal = objects("/img/a.jpg?w=wide", &file).unwrap_err().to_string();
        assert!(refusal.contains("`w`"), "{refusal}");
    }

    #[test]
    fn what_could_match_nothing_is_refused() {
        let file = file(&[("", "/")]);
        for typed in ["", "photos/a.jpg", "ftp://a/b", "http:///a", &"/a".repeat(LONGEST)] {
            assert!(objects(typed, &file).is_err() && prefixes(typed, &file).is_err(), "{typed}");
        }
        assert!(tag(" ").is_err() && tag(" a b ").unwrap() == "a b");
    }
}
