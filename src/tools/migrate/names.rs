//! Reads the names of the things that statements act on.

use super::split::tokens;

/// A schema and a name, and for a policy or column its own name after those.
pub type Name = Vec<String>;
/// Its offset in the file, and its text.
pub type Token<'a> = (usize, &'a str);

pub fn is_one_of(token: &Token<'_>, words: &[&str]) -> bool {
    words.iter().any(|word| token.1.eq_ignore_ascii_case(word))
}

/// The tokens after any of these words at their start.
pub fn after_any<'t, 'a>(tokens: &'t [Token<'a>], words: &[&str]) -> &'t [Token<'a>] {
    &tokens[tokens
        .iter()
        .take_while(|token| is_one_of(token, words))
        .count()..]
}

/// The file's tokens, with those inside its DO blocks.
pub fn tokens_with_blocks(sql: &str) -> Vec<Token<'_>> {
    let mut all: Vec<Token<'_>> = Vec::new();
    for (offset, token) in tokens(sql) {
        let follows_do = all
            .last()
            .is_some_and(|(_, last)| last.eq_ignore_ascii_case("do"));
        match token
            .strip_prefix('$')
            .and_then(|rest| rest.find('$'))
            .filter(|_| follows_do)
        {
            Some(tag_length) => {
                let body = tag_length + 2;
                all.extend(
                    tokens(&token[body..]).map(|(inner, token)| (offset + body + inner, token)),
                );
            }
            None => all.push((offset, token)),
        }
    }
    all
}

/// Reads a name such as `a."B"`, and returns it with the tokens after it.
pub fn dotted_name<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<(Name, &'t [Token<'a>])> {
    let (first, mut rest) = tokens.split_first()?;
    let mut name = vec![identifier(first.1)];
    while let [(_, "."), (_, part), after @ ..] = rest {
        name.push(identifier(part));
        rest = after;
    }
    if name.len() == 1 {
        name.insert(0, "public".into());
    }
    Some((name, rest))
}

/// As Postgres keeps it: in lower case unless quoted, and cut to 63 bytes.
pub fn identifier(token: &str) -> String {
    let name = if token.starts_with('"') {
        token.trim_matches('"').to_owned()
    } else {
        token.to_ascii_lowercase()
    };
    name[..name.floor_char_boundary(63)].to_owned()
}
