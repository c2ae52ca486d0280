//! Turns the file as written into a [`ClusterFile`], one table at a time.

mod addresses;
mod dialects;
mod limits;
mod names;
mod nodes;
mod origins;
mod qos;
mod recipe;
mod scope;
mod sources;
mod values;
mod version_names;
mod versions;

use std::{net::IpAddr, time::Duration};

use enroute_placement::{planner::Strategy, policy::PolicyKind};

use crate::{
    ClusterFile, Coordinator, DEFAULT_COORDINATOR, Planner,
    error::Fault,
    syntax::{self, Text},
};

pub(crate) use addresses::is_loopback;
pub use addresses::parse_address;
pub use versions::default_version_names;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(10);
const LEAST_INTERVAL: Duration = Duration::from_millis(10);

pub(crate) fn file(file: syntax::File) -> Result<ClusterFile, Fault> {
    let origins = origins::check(&file.origin)?;
    let original_decode = file.origin.iter().find_map(|origin| origin.estimate.as_ref()?.decode);
    let needs_recipes = needs_recipes(&file);
    let uses_recipes = needs_recipes.is_some();
    let limits = limits::check(&file.limits, uses_recipes)?;
    let output_pixels = limits.output_pixels;
    let context = versions::Context { original_decode, uses_recipes, output_pixels };
    let mut idle_keys = Vec::new();
    let (versions, estimated) = versions::check(&file.version, &context, &mut idle_keys)?;
    let dialects = dialects::check(&file.dialect)?;
    let nodes = nodes::check(&file.node)?;
    addresses::check(&file)?;
    let wanted = qos::Versions::new(&versions, &dialects, output_pixels);
    Ok(ClusterFile {
        coordinator: coordinator(file.coordinator)?,
        planner: planner(&file.planner)?,
        sideways: nodes::sideways(&file.link, &nodes)?,
        qos: each(&file.qos, |rule| qos::check(rule, &origins, &wanted, &nodes))?,
        limits,
        defaults: limits::defaults(&file.limits),
        policy: file.cache.policy.as_ref().map(policy).transpose()?.unwrap_or_default(),
        width_parameter: file.cache.width_parameter,
        trusted_proxies: each(&file.cache.trusted_proxies, address_range)?,
        max_isolation: file.cache.max_isolation.map(|time| time.0),
        delay_links: file.emulation.delay_links,
        origins,
        versions,
        dialects,
        nodes,
        needs_recipes,
        estimated,
        idle_keys,
    })
}

/// The first thing in the file that lists of plain widths cannot express.
fn needs_recipes(file: &syntax::File) -> Option<String> {
    let of_version = |table: &syntax::Version| {
        let key = table.recipe_key().or(table.scope_key())?;
        Some(format!("`{key}` in version {}", table.name))
    };
    (file.dialect.first().map(|_| "[[dialect]]".into()))
        .or_else(|| file.version.iter().find_map(of_version))
        .or_else(|| file.limits.output_pixels.as_ref().map(|_| "`output_pixels`".into()))
        .or_else(|| versions::are_many(&file.version).then(|| "a list of over 31 versions".into()))
}

fn each<T, U>(items: &[T], check: impl FnMut(&T) -> Result<U, Fault>) -> Result<Vec<U>, Fault> {
    items.iter().map(check).collect()
}

fn coordinator(table: syntax::Coordinator) -> Result<Coordinator, Fault> {
    Ok(Coordinator {
        listen: table.listen.map_or(DEFAULT_COORDINATOR.into(), Text::into_inner),
        etcd: each(&table.etcd, origins::url)?,
        etcd_prefix: table.etcd_prefix.unwrap_or("/enroute/".into()),
    })
}

fn planner(table: &syntax::Planner) -> Result<Planner, Fault> {
    let interval = match &table.interval {
        None => DEFAULT_INTERVAL,
        Some(time) if time.get_ref().0 >= LEAST_INTERVAL => time.get_ref().0,
        Some(time) => return Err(Fault::at(time, "`interval` must be at least 10ms")),
    };
    let strategy = match &table.strategy {
        None => Strategy::Auto,
        Some(name) => {
            [Strategy::Auto, Strategy::Block][names::find("strategy", name, ["auto", "block"])?]
        }
    };
    Ok(Planner { interval, strategy })
}

fn policy(name: &Text) -> Result<String, Fault> {
    let kind = name.get_ref().parse::<PolicyKind>().map_err(|e| Fault::at(name, e.to_string()))?;
    Ok(kind.name().into())
}

fn address_range(range: &Text) -> Result<String, Fault> {
    let text = range.get_ref();
    let (address, bits) = text.split_once('/').unwrap_or((text, "0"));
    match (address.parse(), bits.parse::<u8>()) {
        (Ok(IpAddr::V4(_)), Ok(..=32)) | (Ok(IpAddr::V6(_)), Ok(..=128)) => Ok(text.clone()),
        _ => {
            Err(Fault::at(range, format!("{text:?} is not an address or a range like 10.0.0.0/8")))
        }
    }
}
