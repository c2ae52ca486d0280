//! Tells the kind of log from its first lines.

use std::io;

use anyhow::bail;

use super::fields::{Field, Fields};
use super::json::{self, Json};
use super::lines::Lines;
use super::summary::excerpt;
use super::table::Table;
use super::{common, target};

/// How far in a header or a first readable line may be.
const LINES_TO_TRY: usize = 200;

pub(super) enum Format {
    Common,
    Json(Json),
    Table(Table),
    /// Nothing but a path on each line.
    List,
}

impl Format {
    pub(super) fn detect(lines: &mut Lines) -> anyhow::Result<Self> {
        let (mut paths, mut tried) = (0, 0);
        while tried < LINES_TO_TRY
            && let Some(line) = lines.peek(tried)?
        {
            if let Some(format) = Self::marked_by(line) {
                return Ok(format);
            }
            paths += usize::from(Self::List.split(line, &mut Fields::default()) == Ok(true));
            tried += 1;
        }
        match lines.peek(0)? {
            None => bail!("it is empty"),
            Some(_) if paths * 2 > tried => Ok(Self::List),
            Some(first) => bail!(
                "no readable line: a log is in Common or Combined Log Format, has one JSON object on each \
                 line, or is CSV or TSV under a header, and it names a `path` or `url`; this one begins {}",
                excerpt(first)
            ),
        }
    }

    fn marked_by(line: &str) -> Option<Self> {
        let mut fields = Fields::default();
        if json::opens_object(line) {
            Some(Self::Json(Json::default()))
        } else if line.trim_start().starts_with(['{', '[']) {
            let mut json = Json::default();
            json.split(line, &mut fields).ok()?;
            fields.get(Field::Path).map(|_| Self::Json(json))
        } else if common::split(line, &mut fields).is_some() {
            Some(Self::Common)
        } else {
            Table::under(line).map(Self::Table)
        }
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Common => "Common or Combined Log Format",
            Self::Json(_) => "JSON lines",
            Self::Table(table) => table.name(),
            Self::List => "a list of paths",
        }
    }

    /// Moves on to the next record; false at the end.
    #[inline]
    pub(super) fn advance(&self, lines: &mut Lines) -> io::Result<bool> {
        let found = lines.advance()?;
        match self {
            Self::Table(table) => table.complete_row(lines)?,
            Self::Json(_) => json::complete_object(lines)?,
            Self::Common | Self::List => {}
        }
        Ok(found)
    }

    /// Sets a record's fields; false for one that says nothing, such as a comment or a header.
    #[inline]
    pub(super) fn split<'a>(
        &mut self,
        line: &'a str,
        fields: &mut Fields<'a>,
    ) -> Result<bool, String> {
        match self {
            Self::Table(table) => table.split(line, fields),
            _ if line.trim_start().starts_with('#') => Ok(false),
            Self::Common => common::split(line, fields)
                .map(|()| true)
                .ok_or_else(|| "it is not in Common Log Format".into()),
            Self::Json(json) => json.split(line, fields),
            Self::List if target::is_url_or_path(line.trim()) => {
                fields.set(Field::Path, line);
                Ok(true)
            }
            Self::List => Err("it is not a path".into()),
        }
    }
}
