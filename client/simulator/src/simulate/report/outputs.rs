//! Prints the report, and writes its files.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::{Report, html, text};
use crate::simulate::Args;

/// Where the report goes. Files are tried first, so that a bad path does not waste a long run.
pub(in crate::simulate) struct Outputs {
    printed: Form,
    files: Vec<(Form, PathBuf)>,
}

#[derive(Clone, Copy)]
enum Form {
    Table,
    Json,
    Csv,
    Html,
}

impl Outputs {
    pub(in crate::simulate) fn open(args: &Args) -> anyhow::Result<Self> {
        let mut printed = Vec::from_iter(args.json.then_some(Form::Json));
        let mut files = Vec::new();
        for (form, path) in [(Form::Csv, &args.csv), (Form::Html, &args.html)] {
            match path {
                Some(path) if path == Path::new("-") => printed.push(form),
                Some(path) => {
                    let is_input =
                        [&args.log, &args.config].iter().any(|input| same_file(input, path));
                    ensure!(
                        !is_input,
                        "{} is an input; write the report elsewhere",
                        path.display()
                    );
                    // An earlier report stays until there is one to put in its place.
                    let file = File::options().append(true).create(true).open(path);
                    file.with_context(|| cannot_write(path))?;
                    files.push((form, path.clone()));
                }
                None => {}
            }
        }
        ensure!(printed.len() <= 1, "only one form can be printed; give --csv or --html a file");
        Ok(Self { printed: printed.pop().unwrap_or(Form::Table), files })
    }

    pub(in crate::simulate) fn write(self, report: &Report) -> anyhow::Result<()> {
        let render = |form| {
            anyhow::Ok(match form {
                Form::Table => text::table(report),
                Form::Json => serde_json::to_string_pretty(report)? + "\n",
                Form::Csv => text::csv(report)?,
                Form::Html => html::page(report),
            })
        };
        for (form, path) in &self.files {
            std::fs::write(path, render(*form)?).with_context(|| cannot_write(path))?;
        }
        if let Some(warning) = report.log.warning() {
            eprintln!("warning: {warning}");
        }
        if matches!(self.printed, Form::Csv) {
            report.assumptions.iter().for_each(|note| eprintln!("note: {note}"));
        }
        match io::stdout().write_all(render(self.printed)?.as_bytes()) {
            // A reader that has left, as `head` does, is no error.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(()),
        }
    }
}

fn same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
