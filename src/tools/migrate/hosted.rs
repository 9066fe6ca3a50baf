//! Finds statements that a local superuser may run, and hosted Supabase's `postgres` may not.

use super::names::{Token, after_any, dotted_name, is_one_of, tokens_with_blocks};
use crate::shared::text_file::line_at;

/// Supabase's services own these schemas and all that is in them. A project may still put policies
/// and triggers on their tables, and refer to them.
const MANAGED: [&str; 3] = ["auth", "storage", "realtime"];
const OWNED_KINDS: [&str; 7] = [
    "table",
    "view",
    "function",
    "procedure",
    "type",
    "sequence",
    "index",
];

/// Each one's line, and why it would be refused.
pub fn refusals(sql: &str) -> Vec<(usize, String)> {
    let tokens = tokens_with_blocks(sql);
    // `alter publication ... drop table`, for one, is no DROP TABLE.
    let starts_statement = |place: usize| {
        place == 0
            || tokens[place - 1].1.starts_with('$')
            || is_one_of(&tokens[place - 1], &[";", "begin", "then", "else", "loop"])
    };
    let each = (0..tokens.len())
        .filter(|place| starts_statement(*place))
        .filter_map(|place| {
            let length = tokens[place..]
                .iter()
                .take_while(|token| token.1 != ";")
                .count();
            let why = refusal(&tokens[place..place + length])?;
            Some((line_at(sql, tokens[place].0), why))
        });
    each.collect()
}

fn refusal(statement: &[Token<'_>]) -> Option<String> {
    let (verb, rest) = statement.split_first()?;
    let (kind, rest) = after_any(
        rest,
        &["on", "or", "replace", "unique", "unlogged", "materialized"],
    )
    .split_first()?;
    let has = |word| rest.iter().any(|token| is_one_of(token, &[word]));
    let after = |word| {
        rest.iter()
            .position(|token| is_one_of(token, &[word]))
            .map(|place| &rest[place + 1..])
    };
    let (verb, kind) = (verb.1.to_lowercase(), kind.1.to_lowercase());
    match (verb.as_str(), kind.as_str()) {
        ("alter", "system") => Some("only a superuser can change the server's settings".into()),
        ("create" | "alter", "role" | "user") if has("superuser") => {
            Some("only a superuser can make another".into())
        }
        ("create", "index") => {
            managed(after("on")?).map(|table| format!("only its owner can index {table}"))
        }
        ("comment", "policy" | "trigger") => managed(after("on")?)
            .map(|table| format!("only the owner of {table} can comment on it")),
        ("create", kind) if OWNED_KINDS.contains(&kind) => managed(rest)
            .map(|name| format!("{name} would be in a schema of Supabase's; use one of your own")),
        ("alter" | "drop" | "comment", kind) if OWNED_KINDS.contains(&kind) => {
            managed(rest).map(|name| format!("only its owner can change {name}"))
        }
        _ => None,
    }
}

/// The name that comes first, if it is in one of Supabase's schemas.
fn managed(tokens: &[Token<'_>]) -> Option<String> {
    let (name, _) = dotted_name(after_any(tokens, &["if", "not", "exists", "only"]))?;
    MANAGED
        .contains(&name.first()?.as_str())
        .then(|| name.join("."))
}

#[cfg(test)]
mod tests {
    use super::refusals;

    #[test]
    fn only_what_needs_ownership_or_a_superuser_is_refused() {
        for (sql, is_refused) in [
            (
                "create or replace function auth.org() returns int as 'select 1' language sql",
                true,
            ),
            (
                "CREATE UNIQUE INDEX IF NOT EXISTS i ON \"auth\".\"users\" (email)",
                true,
            ),
            (
                "do $$ begin alter table storage.objects enable row level security; end $$",
                true,
            ),
            ("comment on policy p on storage.objects is 'x'", true),
            ("alter role me superuser", true),
            ("create policy p on storage.objects using (true)", false),
            (
                "create trigger t after insert on auth.users execute function f()",
                false,
            ),
            (
                "create table t (id uuid references auth.users); create index on t (id)",
                false,
            ),
            ("alter publication p drop table storage.objects", false),
            (
                "create table auth (); select 'drop table auth.users' -- drop table auth.users",
                false,
            ),
        ] {
            assert_eq!(refusals(sql).len(), usize::from(is_refused), "{sql}");
        }
        for (_, sql) in crate::tools::bundled::own_migrations() {
            assert_eq!(refusals(sql), []);
        }
    }
}
