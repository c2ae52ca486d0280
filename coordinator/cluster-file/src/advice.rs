//! Puts the TOML parser's complaints in terms of what to type instead.

use crate::error::Fault;

/// What a complaint holds, and the advice for it.
const FOR_TABLES: [(&str, &str); 3] = [
    ("expected a sequence", "there may be several of these, so write [[KEY]], in double brackets"),
    ("invalid type: map", "there is only one of these, so write [KEY], in single brackets"),
    ("duplicate key", "[KEY] is repeated; join the two, or write each of several as [[KEY]]"),
];
const FOR_KEYS: [(&str, &str); 13] = [
    ("key with no value", "a line is `key = value`, a [table] or a # comment"),
    ("duplicate key", "`KEY` is given twice in one table"),
    ("must be quoted", QUOTE),
    ("missing opening quote", QUOTE),
    ("invalid float", QUOTE),
    ("expected a string", QUOTE),
    ("invalid basic string", "a quote in `KEY` is not closed"),
    ("expected a sequence", "`KEY` takes a list in brackets, like [\"a\", \"b\"]"),
    ("expected u32", WHOLE),
    ("expected u64", WHOLE),
    ("expected f64", "`KEY` takes a number here, without quotes"),
    ("expected a boolean", "`KEY` is true or false, without quotes"),
    ("expected newline", "only a # comment may follow the value of `KEY`"),
];
const QUOTE: &str = "text, sizes, times and addresses in `KEY` need double quotes, like \"256MiB\"";
const WHOLE: &str = "`KEY` takes a whole number from 0 up, without quotes or a unit";

/// It repeats the key but never the value, which may be a URL with a password.
pub(crate) fn fault(error: &toml::de::Error, text: &str) -> Fault {
    let fault = Fault { span: error.span(), message: error.message().trim().into() };
    let Some(line) = fault.line(text).and_then(|line| text.lines().nth(line - 1)) else {
        return fault;
    };
    let line = line.trim_start();
    let advice = if line.starts_with('[') { &FOR_TABLES[..] } else { &FOR_KEYS };
    let key = line.trim_start_matches('[').split(['=', ']']).next().unwrap_or_default().trim();
    match advice.iter().find(|(complaint, _)| fault.message.contains(complaint)) {
        Some((_, advice)) => Fault { message: advice.replace("KEY", key), ..fault },
        None => fault,
    }
}
