//! GML: keys and values, where a value may be a list of more in square brackets.

use anyhow::{Context, bail};

use super::network::{Element, Network, quoted};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Text(&'a str),
    /// A quotation mark without its pair.
    Unclosed,
}

pub(super) fn is_gml(text: &str) -> bool {
    let mut before = Token::Close;
    tokens(text).any(|(_, token)| match std::mem::replace(&mut before, token) {
        Token::Word(key) => token == Token::Open && key.eq_ignore_ascii_case("graph"),
        _ => false,
    })
}

pub(super) fn read(text: &str) -> anyhow::Result<Network> {
    let (mut nodes, mut edges) = (Vec::new(), Vec::new());
    let mut open: Vec<(&str, Element)> = Vec::new();
    let mut tokens = tokens(text);
    while let Some((line, token)) = tokens.next() {
        let key = match token {
            Token::Word(key) => key,
            Token::Close => {
                let (key, list) =
                    open.pop().with_context(|| format!("line {line}: `]` closes nothing"))?;
                match key.to_ascii_lowercase().as_str() {
                    "node" if open.len() == 1 => nodes.push(list),
                    "edge" if open.len() == 1 => edges.push(list),
                    _ => {}
                }
                continue;
            }
            _ => bail!("line {line}: a key is missing, or a quotation mark before it"),
        };
        match tokens.next() {
            Some((_, Token::Open)) => open.push((key, Element { line, attributes: Vec::new() })),
            Some((_, Token::Word(value) | Token::Text(value))) => {
                if let Some((_, list)) = open.last_mut() {
                    list.attributes.push((key.to_owned(), unescape(value)));
                }
            }
            Some((_, Token::Unclosed)) => bail!("line {line}: this quotation is not closed"),
            _ => bail!("line {line}: {} has no value", quoted(key)),
        }
    }
    if let Some((key, list)) = open.pop() {
        bail!("line {}: the list {} is not closed; is the file cut short?", list.line, quoted(key));
    }
    Network::from_elements(&nodes, &edges)
}

/// Each token with its line.
fn tokens(mut rest: &str) -> impl Iterator<Item = (usize, Token<'_>)> {
    let mut line = 1;
    std::iter::from_fn(move || {
        loop {
            let first = rest.chars().next()?;
            let (token, length) = match first {
                '#' => (None, rest.find('\n').unwrap_or(rest.len())),
                '[' => (Some(Token::Open), 1),
                ']' => (Some(Token::Close), 1),
                '"' => match rest[1..].split_once('"') {
                    Some((text, _)) => (Some(Token::Text(text)), text.len() + 2),
                    None => (Some(Token::Unclosed), rest.len()),
                },
                _ if first.is_whitespace() => (None, first.len_utf8()),
                _ => {
                    let ends_word = |c: char| c.is_whitespace() || "[]\"".contains(c);
                    let length = rest.find(ends_word).unwrap_or(rest.len());
                    (Some(Token::Word(&rest[..length])), length)
                }
            };
            let starts_on = line;
            line += rest[..length].matches('\n').count();
            rest = &rest[length..];
            if let Some(token) = token {
                return Some((starts_on, token));
            }
        }
    })
}

/// GML writes what is not ASCII as in HTML: `&#252;` or `&uuml;`. Labels become ASCII names, so
/// the letter under a named accent is enough.
fn unescape(text: &str) -> String {
    const ACCENTS: [&str; 8] = ["acute", "cedil", "circ", "grave", "ring", "slash", "tilde", "uml"];
    let character = |name: &str| match name {
        "amp" => Some('&'),
        "quot" => Some('"'),
        "szlig" => Some('ß'),
        _ if ACCENTS.contains(&name.get(1..)?) => name.chars().next(),
        _ => match name.strip_prefix("#x") {
            Some(hex) => char::from_u32(u32::from_str_radix(hex, 16).ok()?),
            None => char::from_u32(name.strip_prefix('#')?.parse().ok()?),
        },
    };
    let mut parts = text.split('&');
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let entity = part.split_once(';').and_then(|(name, rest)| Some((character(name)?, rest)));
        let (character, rest) = entity.unwrap_or(('&', part));
        plain.push(character);
        plain.push_str(rest);
    }
    plain
}
