//! Splits a SQL file into statements, as psql would.

#[derive(Debug, PartialEq)]
pub struct Statement<'a> {
    /// With the comments before it and without its semicolon, as the Supabase CLI records it.
    pub text: &'a str,
    /// Where `text` starts in the file.
    pub offset: usize,
    /// Where the first word starts in the file.
    pub code_offset: usize,
    /// The first few bare words, in lower case.
    pub words: Vec<String>,
    /// Where the command ends in `text`, if rows of data follow it.
    command_length: Option<usize>,
}

const WORDS_KEPT: usize = 12;

impl<'a> Statement<'a> {
    /// The text from its first word on.
    pub fn code(&self) -> &'a str {
        &self.text[self.code_offset - self.offset..]
    }

    pub fn starts_with(&self, words: &[&str]) -> bool {
        self.words.len() >= words.len()
            && self
                .words
                .iter()
                .zip(words)
                .all(|(word, wanted)| word == wanted)
    }

    pub fn has(&self, wanted: &str) -> bool {
        self.words.iter().any(|word| word == wanted)
    }

    pub fn begins(&self) -> bool {
        self.starts_with(&["begin"]) || self.starts_with(&["start", "transaction"])
    }

    pub fn commits(&self) -> bool {
        self.starts_with(&["commit"]) || self.starts_with(&["end"])
    }

    pub fn controls_transaction(&self) -> bool {
        self.begins()
            || self.commits()
            || self.starts_with(&["abort"])
            || (self.starts_with(&["rollback"]) && !self.has("to"))
    }

    /// Its first words, on one line. They stop short of any text constant, which may be a secret.
    pub fn summary(&self) -> String {
        const LONGEST: usize = 90;
        let code = self.copy_with_rows().map_or(self.code(), |_| {
            self.code().split(';').next().unwrap_or_default()
        });
        let constant = tokens(code).find(|(_, token)| token.ends_with(['\'', '$']));
        let start = &code[..constant.map_or(code.len(), |(offset, _)| offset)];
        let line = start.split_whitespace().collect::<Vec<_>>().join(" ");
        let shown = &line[..line.floor_char_boundary(LONGEST)];
        let is_cut = constant.is_some() || shown.len() < line.len();
        format!("{shown}{}", if is_cut { " ..." } else { "" })
    }

    /// The name of a line such as `\connect`, which only psql understands.
    pub fn psql_command(&self) -> Option<&'a str> {
        let first = self.code().split_whitespace().next();
        first.filter(|word| word.starts_with('\\'))
    }

    /// For `COPY ... FROM stdin`, the command and the rows that follow it.
    pub fn copy_with_rows(&self) -> Option<(&'a str, &'a str)> {
        let (command, rest) = self.text.split_at(self.command_length?);
        let rows = rest.split_once('\n').map_or("", |(_, rows)| rows);
        Some((command, rows.strip_suffix("\\.").unwrap_or(rows)))
    }

    /// The extension that it creates, alters, drops or comments on.
    pub fn extension(&self) -> Option<String> {
        let about = [
            &["create", "extension"][..],
            &["alter", "extension"],
            &["drop", "extension"],
            &["comment", "on", "extension"],
        ];
        let start = about.into_iter().find(|words| self.starts_with(words))?;
        let code = self.code().to_lowercase();
        let name = code
            .split_whitespace()
            .skip(start.len())
            .find(|word| !["if", "not", "exists"].contains(word))?;
        Some(name.trim_matches('"').to_owned())
    }

    /// Whether Postgres refuses to run it inside a transaction.
    pub fn needs_autocommit(&self) -> bool {
        let always: [&[&str]; 4] = [
            &["vacuum"],
            &["alter", "system"],
            &["create", "database"],
            &["drop", "database"],
        ];
        always.iter().any(|words| self.starts_with(words))
            || (self.has("concurrently") && !self.starts_with(&["refresh"]))
    }
}

pub fn split(sql: &str) -> Vec<Statement<'_>> {
    let mut statements = Vec::new();
    let (mut start, mut position) = (0, 0);
    let (mut code_offset, mut words) = (None, Vec::<String>::new());
    let (mut previous, mut reads_stdin) = ("", false);
    // Semicolons inside parentheses, or inside a BEGIN ATOMIC body, do not end the statement.
    let (mut parentheses, mut blocks) = (0_usize, 0_usize);

    loop {
        let is_psql_command = code_offset.is_none() && sql[position..].starts_with('\\');
        if is_psql_command {
            code_offset = Some(position);
            position += sql[position..].find('\n').unwrap_or(sql.len() - position);
        }
        let rest = &sql[position..];
        if is_psql_command
            || rest.is_empty()
            || (rest.starts_with(';') && parentheses == 0 && blocks == 0)
        {
            if let Some(code_offset) = code_offset.take() {
                let offset = position - sql[start..position].trim_start().len();
                let command_length = std::mem::take(&mut reads_stdin).then_some(position - offset);
                let text = if command_length.is_some() {
                    position += copied_rows_length(rest);
                    &sql[offset..position]
                } else {
                    sql[offset..position].trim_end()
                };
                statements.push(Statement {
                    text,
                    offset,
                    code_offset,
                    words: std::mem::take(&mut words),
                    command_length,
                });
            }
            if position == sql.len() {
                return statements;
            }
            // Past the semicolon or the line's end.
            position += 1;
            start = position;
            continue;
        }

        let token = &rest[..token_length(rest)];
        if !is_blank(token) {
            code_offset.get_or_insert(position);
            let is = |word: &str| token.eq_ignore_ascii_case(word);
            match token {
                "(" => parentheses += 1,
                ")" => parentheses = parentheses.saturating_sub(1),
                // After a dot, a keyword is only a name, as in `t.end`.
                _ if previous == "." => {}
                _ if (is("atomic") && previous.eq_ignore_ascii_case("begin"))
                    || (blocks > 0 && is("case")) =>
                {
                    blocks += 1
                }
                _ if is("end") => blocks = blocks.saturating_sub(1),
                _ => {}
            }
            reads_stdin |= is("stdin")
                && previous.eq_ignore_ascii_case("from")
                && words.first().is_some_and(|first| first == "copy");
            if words.len() < WORDS_KEPT && token.chars().all(is_word) {
                words.push(token.to_lowercase());
            }
            previous = token;
        }
        position += token.len();
    }
}

/// The words, quoted texts and signs of some SQL, each with its offset. Comments are left out.
pub fn tokens(sql: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut position = 0;
    let all = std::iter::from_fn(move || {
        let (offset, rest) = (position, &sql[position..]);
        (!rest.is_empty()).then(|| {
            position += token_length(rest);
            (offset, &sql[offset..position])
        })
    });
    all.filter(|(_, token)| !is_blank(token))
}

fn is_blank(token: &str) -> bool {
    token.starts_with("--") || token.starts_with("/*") || token.trim().is_empty()
}

/// The length of COPY's rows, through the line `\.` that ends them.
fn copied_rows_length(rest: &str) -> usize {
    rest.find("\n\\.\n").map_or(rest.len(), |found| found + 3)
}

fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || !(c.is_ascii() || c.is_whitespace())
}

/// The length of the first token. An unclosed quote or comment runs to the end of the file, and
/// Postgres then reports it.
fn token_length(rest: &str) -> usize {
    let length_through = |from: usize, end: &str| {
        rest[from..]
            .find(end)
            .map_or(rest.len(), |found| from + found + end.len())
    };
    match rest.as_bytes() {
        [b'-', b'-', ..] => length_through(2, "\n"),
        [b'/', b'*', ..] => comment_length(rest.as_bytes()),
        [b'\'', ..] => length_through(1, "'"),
        [b'"', ..] => length_through(1, "\""),
        [b'e' | b'E', b'\'', ..] => escaped_string_length(rest.as_bytes()),
        [b'$', ..] => {
            let tag_end = rest[1..]
                .find(|c| !is_word(c))
                .map_or(rest.len(), |found| found + 1);
            let is_tag = rest[tag_end..].starts_with('$')
                && !rest[1..].starts_with(|c: char| c.is_ascii_digit());
            if is_tag {
                length_through(tag_end + 1, &rest[..=tag_end])
            } else {
                1
            }
        }
        _ if rest.starts_with(is_word) => {
            rest.find(|c| !is_word(c) && c != '$').unwrap_or(rest.len())
        }
        _ => rest.chars().next().map_or(1, char::len_utf8),
    }
}

fn comment_length(bytes: &[u8]) -> usize {
    let (mut position, mut depth) = (2, 1);
    while depth > 0 && position < bytes.len() {
        match &bytes[position..] {
            [b'/', b'*', ..] => (position, depth) = (position + 2, depth + 1),
            [b'*', b'/', ..] => (position, depth) = (position + 2, depth - 1),
            _ => position += 1,
        }
    }
    position
}

fn escaped_string_length(bytes: &[u8]) -> usize {
    let mut position = 2;
    while position < bytes.len() {
        match &bytes[position..] {
            [b'\\', _, ..] | [b'\'', b'\'', ..] => position += 2,
            [b'\'', ..] => return position + 1,
            _ => position += 1,
        }
    }
    bytes.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn semicolons_inside_quotes_comments_and_bodies_end_nothing() {
        let statements = [
            "-- one; two\nselect 'a;''b', \"c;d\", E'e\\';f' /* g; /* h; */ i; */",
            "do $body$ begin perform $$;$$; end $body$",
            "create function f() returns int begin atomic select case when true then 1 end; select 2; end",
            "create rule r as on insert to t do (select 1; select 2)",
            "select a$b$, $1, 'é'",
        ];
        let file = format!("{};;\n-- trailing", statements.join(";\n"));
        assert_eq!(
            split(&file)
                .iter()
                .map(|statement| statement.text)
                .collect::<Vec<_>>(),
            statements
        );
    }

    #[test]
    fn statements_are_classified_by_their_words_alone() {
        let found = split(
            "/* x */ CREATE UNIQUE INDEX CONCURRENTLY i on t (a); select 'concurrently'; rollback to s; END",
        );
        let kinds: Vec<_> = found
            .iter()
            .map(|found| (found.needs_autocommit(), found.controls_transaction()))
            .collect();
        assert_eq!(
            kinds,
            [(true, false), (false, false), (false, false), (false, true)]
        );
    }

    #[test]
    fn rows_of_a_dump_and_psql_commands_are_not_read_as_sql() {
        let found = split("\\restrict a'b\nCOPY t (a) FROM stdin;\nit's; x\n\\N\n\\.\nselect 1");
        assert_eq!(found[0].psql_command(), Some("\\restrict"));
        assert_eq!(
            found[1].copy_with_rows(),
            Some(("COPY t (a) FROM stdin", "it's; x\n\\N\n"))
        );
        assert_eq!(found[2].text, "select 1");
    }

    proptest::proptest! {
        #![proptest_config(crate::shared::input::seeded())]

        #[test]
        fn offsets_point_at_their_text(sql in r#"([;'"$\\é() \x{a0}\nae]|--|/\*|\*/|begin atomic|end|copy t from stdin|\n\\\.\n){0,30}"#) {
            for statement in split(&sql) {
                assert!(sql[statement.offset..].starts_with(statement.text));
                assert!(!statement.code().is_empty() && sql[statement.code_offset..].starts_with(statement.code()));
            }
        }
    }
}
