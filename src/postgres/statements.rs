//! Statements that live in `sql/`. All that reads or writes Auth's own tables is in `sql/auth`, so
//! that one folder shows what a new version of Auth could break.

/// The text of `sql/NAME.sql`. One with `{placeholders}` is used with `format!`, which takes only
/// other SQL and numbers from the settings, never anything from a request.
macro_rules! sql {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/sql/", $name, ".sql"))
    };
}
pub(crate) use sql;

/// Finds the Auth user `u` by the lower-case address in `$1`. An imported address may have capitals.
/// It is phrased to fit Auth's two indexes, since hosted projects may add none.
pub const BY_EMAIL: &str = sql!("auth/parts/by_email");

/// Whether the account `a` of the Auth user `u` may be used.
pub const IS_USABLE: &str = sql!("auth/parts/is_usable");

/// The spaces of the Auth user `u`.
pub const SPACES: &str = sql!("auth/parts/spaces");
