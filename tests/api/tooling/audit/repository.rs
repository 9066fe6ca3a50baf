//! A folder of migrations to audit.

use tempfile::TempDir;

use crate::support::*;
use crate::tooling::project::{Ran, write};

pub struct Repository {
    pub folder: TempDir,
}

pub fn fixture(name: &str) -> String {
    std::fs::read_to_string(repository(&format!("tests/fixtures/audit/{name}.sql"))).unwrap()
}

impl Repository {
    /// Each text is a migration: `0_a.sql`, `1_a.sql` and so on.
    pub fn of(migrations: &[&str]) -> Self {
        let made = Self {
            folder: TempDir::new().unwrap(),
        };
        for (nth, sql) in migrations.iter().enumerate() {
            made.write(&format!("supabase/migrations/{nth}_a.sql"), sql);
        }
        made
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        write(&self.folder, path, content);
    }

    pub async fn audit(&self, arguments: &str) -> Ran {
        Ran::of(postern(self.folder.path(), &["rls", "audit"]).args(arguments.split_whitespace()))
            .await
    }

    pub async fn report(&self) -> Value {
        self.audit("--format json").await.json()
    }
}

pub fn items<'a>(report: &'a Value, list: &str) -> &'a [Value] {
    report[list].as_array().unwrap()
}

pub fn text<'a>(item: &'a Value, field: &str) -> &'a str {
    item[field].as_str().unwrap()
}

/// Each finding as `severity check object`, sorted, with `public.` left out.
pub fn summary(report: &Value) -> Vec<String> {
    let each = items(report, "findings").iter().map(|finding| {
        ["severity", "check", "object"]
            .map(|field| text(finding, field))
            .join(" ")
            .replace("public.", "")
    });
    let mut all: Vec<_> = each.collect();
    all.sort();
    all
}

#[track_caller]
pub fn finding<'a>(report: &'a Value, object: &str) -> &'a Value {
    let found = items(report, "findings")
        .iter()
        .find(|finding| text(finding, "object").trim_start_matches("public.") == object);
    found.unwrap_or_else(|| panic!("nothing on {object} in {:?}", summary(report)))
}

#[track_caller]
pub fn table<'a>(report: &'a Value, name: &str) -> &'a Value {
    items(report, "tables")
        .iter()
        .find(|table| table["table"] == format!("public.{name}"))
        .unwrap()
}
