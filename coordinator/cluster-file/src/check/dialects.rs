//! `[[dialect]]`: other products' URLs. Keys are only named here; each node reads its own.

use std::cmp::Reverse;

use enroute_object::dialect::{self, ListedSize};
use enroute_proto::{Dialect, Secret, SigningKey, secret::Place};
use toml::Value;

use super::{each, scope};
use crate::{
    error::Fault,
    syntax::{self, Loose, Text},
};

/// Each request is held against every one of these.
const MOST_DIALECTS: usize = 256;
const MOST_KEYS: usize = 16;
const MOST_LISTED: usize = 1024;

pub(super) fn check(tables: &[syntax::Dialect]) -> Result<Vec<Dialect>, Fault> {
    let mut dialects: Vec<Dialect> = Vec::new();
    for table in tables {
        let dialect = dialect(table)?;
        if dialects.iter().any(|it| (&it.host, &it.prefix) == (&dialect.host, &dialect.prefix)) {
            let message = "an earlier dialect has the same `host` and `prefix`, so no request reaches this one";
            return Err(Fault::at(&table.kind, message));
        } else if dialects.len() == MOST_DIALECTS {
            return Err(Fault::at(
                &table.kind,
                format!("there may be at most {MOST_DIALECTS} dialects"),
            ));
        }
        dialects.push(dialect);
    }
    // A prefix belongs to its dialect even on a host that has one of its own at `/`.
    dialects.sort_by_key(|dialect| (Reverse(dialect.prefix.len()), dialect.host.is_empty()));
    Ok(dialects)
}

fn dialect(table: &syntax::Dialect) -> Result<Dialect, Fault> {
    let kind = table.kind.get_ref().trim().to_ascii_lowercase();
    let grammar = dialect::Dialect::new(
        kind.parse().map_err(|error| Fault::at(&table.kind, format!("`kind`: {error}")))?,
    );
    let keys = table.keys.as_ref().map(keys).transpose()?.unwrap_or_default();
    if keys.is_empty() && !table.unsigned {
        let message =
            "this dialect has no `keys`; add some, or let anyone ask with `unsigned = true`";
        return Err(Fault::at(&table.kind, message));
    }
    let keep = |name: &Text| match name.get_ref() {
        text if text.is_empty() || text.contains(['&', '=', '*']) => {
            Err(Fault::at(name, "`keep` lists names of parameters, like [\"v\"]"))
        }
        text if grammar.owns_parameter(text) => {
            Err(Fault::at(name, format!("`keep` cannot list {text:?}, which the dialect reads")))
        }
        text => Ok(text.clone()),
    };
    if let Some(extra) = table.keep.get(MOST_LISTED) {
        return Err(Fault::at(extra, format!("`keep` lists at most {MOST_LISTED} names")));
    }
    let prefix = scope::prefix(table.prefix.as_ref())?;
    Ok(Dialect {
        kind,
        host: scope::host(table.host.as_ref())?,
        prefix: format!("{}/", prefix.trim_end_matches('/')),
        keys,
        unsigned: table.unsigned,
        sizes: table.sizes.as_ref().map(sizes).transpose()?.unwrap_or_default(),
        keep: each(&table.keep, keep)?,
    })
}

/// The error never repeats the value, which may be the secret itself.
fn keys(list: &Loose) -> Result<Vec<SigningKey>, Fault> {
    let key = |pair: &Value| {
        let (_, secret) = only_entry(pair).filter(|&(name, _)| name == "key")?;
        let place = match only_entry(secret)? {
            ("env", Value::String(name)) if is_variable(name) => Place::Env(name.clone()),
            ("file", Value::String(path)) if !path.is_empty() => Place::File(path.clone()),
            _ => return None,
        };
        Some(SigningKey { key: Some(Secret { place: Some(place) }), salt: None })
    };
    let listed = list.get_ref().as_array();
    let message = match listed {
        Some(pairs) if pairs.len() > MOST_KEYS => format!("`keys` lists at most {MOST_KEYS}"),
        Some(pairs) if pairs.iter().any(|pair| pair.get("salt").is_some()) => {
            "imgix's `keys` have no `salt`".into()
        }
        _ => match listed.and_then(|pairs| pairs.iter().map(key).collect()) {
            Some(keys) => return Ok(keys),
            None => "`keys` says where each secret is, never what it is: \
                     [{ key = { env = \"IMGIX_TOKEN\" } }] or [{ key = { file = \"/etc/enroute/token\" } }]"
                .into(),
        },
    };
    Err(Fault::at(list, message))
}

fn only_entry(table: &Value) -> Option<(&str, &Value)> {
    let (name, value) = table.as_table().filter(|table| table.len() == 1)?.iter().next()?;
    Some((name, value))
}

fn is_variable(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
}

fn sizes(list: &Loose) -> Result<Vec<String>, Fault> {
    let listed = list.get_ref().as_array().filter(|it| (1..=MOST_LISTED).contains(&it.len()));
    let shape = format!("`sizes` lists 1 to {MOST_LISTED} sizes, like [\"400x400\", \"800x\"]");
    let size = |size: &Value| {
        let text = match size {
            Value::String(text) => text.clone(),
            Value::Integer(width) => width.to_string(),
            Value::Array(sides) => match sides[..] {
                [Value::Integer(width), Value::Integer(height)] => format!("{width}x{height}"),
                _ => return Err(Fault::at(list, &shape)),
            },
            _ => return Err(Fault::at(list, &shape)),
        };
        let size = text.parse::<ListedSize>();
        Ok(size.map_err(|error| Fault::at(list, format!("in `sizes`, {error}")))?.to_string())
    };
    each(listed.ok_or_else(|| Fault::at(list, &shape))?, size)
}
