//! `path` and `node`: which versions of one object to hold.

use serde_json::Value;

use super::answer::{Answer, Placement};
use super::field::{self, Checked, Fields, ProblemError};
use crate::model::{Instance, TooLarge, reach};
use crate::{block, exact, keep};

type PathSolver = fn(&Instance) -> Result<Vec<usize>, TooLarge>;

const EXACT: (&str, PathSolver) = ("exact", exact::one_per_node);
const BLOCK: (&str, PathSolver) = ("block", block::one_per_node);

pub(super) fn path(fields: &Fields) -> Checked<Answer> {
    fields.allow_only(&["kind", "demand", "link_cost", "transcode_cost", "method"])?;
    let method =
        |name: &Value| field::choice(name, &[BLOCK, EXACT].map(|method| (method.0, method)));
    let (method, solver) = fields.optional("method", method)?.unwrap_or(EXACT);
    let demand = fields.required("demand", |rows| {
        let lengths = field::non_empty(rows, |_, row| field::non_empty(row, |_, _| Ok(())))?;
        field::table(rows, lengths.len(), lengths[0].len())
    })?;
    let (nodes, versions) = (demand.len(), demand[0].len());
    let link = fields.required("link_cost", |link| match link {
        Value::Array(_) => field::table(link, nodes, versions),
        _ => Ok(vec![vec![field::number(link)?; versions]; nodes]),
    })?;
    let transcode = fields.required("transcode_cost", |cost| field::transcode(cost, versions))?;

    let instance = Instance::path(&link, &demand, transcode);
    let versions = solver(&instance).map_err(|reason| ProblemError::refused("demand", reason))?;
    let cost = instance.cost(versions.iter().copied().enumerate());
    Ok(Answer::new(method, cost, Placement::Path { versions }))
}

pub(super) fn node(fields: &Fields) -> Checked<Answer> {
    fields.allow_only(&["kind", "demand", "keep", "link_cost", "transcode_cost"])?;
    let demand =
        fields.required("demand", |row| field::non_empty(row, |_, asked| field::number(asked)))?;
    let room = fields.required("keep", field::whole)?.min(demand.len() as u64) as usize;
    let link = fields.required("link_cost", field::number)?;
    let (step, transcode) = fields.required("transcode_cost", |cost| {
        Ok((cost.as_f64(), field::transcode(cost, demand.len())?))
    })?;

    let (method, kept) = match step {
        Some(step) => ("ladder", keep::on_ladder(&demand, room, link, step)),
        None => ("exact", keep::on_graph(&demand, room, link, &transcode)),
    };
    let versions = kept.map_err(|reason| ProblemError::refused("keep", reason))?;

    // A version that is kept costs nothing, so only the others need pricing.
    let missing = (0..demand.len())
        .filter(|&version| demand[version] > 0.0 && versions.binary_search(&version).is_err());
    let pays =
        |version| demand[version] * reach(link, versions.iter().copied(), version, &transcode);
    let cost = missing.map(pays).fold(0.0, |sum, part| sum + part);
    Ok(Answer::new(method, cost, Placement::Node { versions }))
}
