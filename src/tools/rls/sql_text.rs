//! Reads facts from the text of policies and functions. They only guide what the probe tries.

use std::collections::BTreeSet;

use super::wording::distinct;
use crate::tools::migrate::split::tokens;

/// The names in a piece of SQL, in lower case.
pub fn words(sql: &str) -> BTreeSet<String> {
    sql.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// Whether SQL with these `words` may name something. A name that needs quotes counts if all its
/// parts appear.
pub fn mentions(text: &BTreeSet<String>, name: &str) -> bool {
    let is_plain = name
        .bytes()
        .all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    text.contains(name) || (!is_plain && words(name).is_subset(text))
}

/// The string constants in a piece of SQL.
pub fn string_constants(sql: &str) -> Vec<String> {
    let mut found: Vec<String> = Vec::new();
    let mut previous_end = None;
    for (offset, token) in tokens(sql) {
        let Some(inside) = constant(token) else {
            continue;
        };
        // A doubled quote splits one constant into two tokens.
        match found.last_mut().filter(|_| previous_end == Some(offset)) {
            Some(last) => *last = format!("{last}'{inside}"),
            None => found.push(inside.to_owned()),
        }
        previous_end = Some(offset + token.len());
    }
    found
}

/// The string constants that could be the name of a role.
pub fn role_constants(sql: &str) -> Vec<String> {
    let constants = string_constants(sql);
    let elements = constants
        .iter()
        .flat_map(|text| text.trim_matches(['{', '}']).split(','));
    let is_name = |text: &&str| (2..40).contains(&text.len()) && !text.contains(['.', '%', '"']);
    distinct(elements.map(str::trim).filter(is_name).map(str::to_owned))
}

/// The text of a token that is a string constant.
pub fn constant(token: &str) -> Option<&str> {
    token.strip_prefix('\'')?.strip_suffix('\'')
}

pub fn number_constants(sql: &str) -> Vec<i64> {
    sql.split(|c: char| !c.is_alphanumeric() && !"-_".contains(c))
        .filter_map(|word| word.parse().ok())
        .collect()
}

/// The terms of some SQL without brackets, casts, aliases and subselects, so that a thing has one
/// spelling. Names are in lower case, with their qualifiers: `auth.jwt`, `->>`, `'sub'`.
pub fn terms(sql: &str) -> Vec<String> {
    const SIGNS: &str = "-><#=!@?:|";
    let mut joined: Vec<String> = Vec::new();
    let mut previous_end = 0;
    for (offset, token) in tokens(sql) {
        let text = if constant(token).is_some() {
            token.to_owned()
        } else {
            token.replace('"', "").to_lowercase()
        };
        let is_sign = |text: &str| text.chars().all(|c| SIGNS.contains(c));
        match joined.last_mut().filter(|_| offset == previous_end) {
            Some(last)
                if token == "." || last.ends_with('.') || (is_sign(last) && is_sign(token)) =>
            {
                *last += &text
            }
            _ => joined.push(text),
        }
        previous_end = offset + token.len();
    }
    let (mut kept, mut rest) = (Vec::new(), joined.into_iter());
    while let Some(term) = rest.next() {
        match term.as_str() {
            "::" | "as" => drop(rest.next()),
            "(" | ")" | "[" | "]" | "select" | "lower" | "nullif" | "coalesce" | "array" => {}
            _ => kept.push(term),
        }
    }
    kept
}

/// The sides of the outermost ORs in a condition as Postgres prints it.
pub fn alternatives(condition: &str) -> Vec<&str> {
    if !(condition.starts_with('(') && condition.ends_with(')')) {
        return vec![condition];
    }
    let (mut parts, mut depth, mut start) = (Vec::new(), 0, 1);
    for (offset, token) in tokens(condition) {
        match token {
            "(" => depth += 1,
            ")" => depth -= 1,
            "SELECT" if depth == 1 => return vec![condition],
            "OR" if depth == 1 => {
                parts.push(&condition[start..offset]);
                start = offset + token.len();
            }
            _ => {}
        }
    }
    if parts.is_empty() {
        return vec![condition];
    }
    parts.push(&condition[start..condition.len() - 1]);
    parts
        .into_iter()
        .flat_map(|part| alternatives(part.trim()))
        .collect()
}

/// Whether the SQL asks who the caller is, and not only whether they are signed in.
pub fn identifies_caller(sql: &str) -> bool {
    let text = terms(sql)
        .join(" ")
        .replace("auth.uid is not null", "")
        .replace("auth.uid is null", "");
    let text = text.replace("auth.jwt ->> 'role' = 'authenticated'", "");
    [
        "auth.uid",
        "auth.jwt",
        "auth.email",
        "request.jwt",
        "postern.",
    ]
    .iter()
    .any(|sign| text.contains(sign))
}

/// Whether the SQL inserts, updates or deletes.
pub fn writes(sql: &str) -> bool {
    let text = terms(sql).join(" ").replace("for update", "");
    [
        "insert into ",
        "update ",
        "delete from ",
        "execute ",
        "truncate ",
    ]
    .iter()
    .any(|verb| text.contains(verb))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn constants_are_read_with_their_quotes() {
        assert_eq!(
            string_constants("a = ANY (ARRAY['it''s'::text, ''::text, 'b'::text]) -- don't"),
            ["it's", "", "b"]
        );
    }

    #[test]
    fn a_claim_has_one_spelling() {
        let printed = "(id = ((( SELECT auth.jwt() AS jwt) ->> 'Depot'::text))::uuid)";
        assert_eq!(terms(printed), ["id", "=", "auth.jwt", "->>", "'Depot'"]);
        assert_eq!(terms("ID=(auth.jwt()->>'Depot')::uuid"), terms(printed));
    }

    #[test]
    fn only_the_outermost_ors_are_split() {
        assert_eq!(
            alternatives("((a = 'x OR y') OR (b OR c) OR (d AND (e OR f)))"),
            ["(a = 'x OR y')", "b", "c", "(d AND (e OR f))"]
        );
        assert_eq!(alternatives("f(a OR b)"), ["f(a OR b)"]);
        assert_eq!(alternatives("( SELECT a OR b)"), ["( SELECT a OR b)"]);
    }
}
