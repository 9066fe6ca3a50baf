//! What the project's triggers need of a signup, and what they give a new user.

use anyhow::Result;

use super::claims::TokenShape;
use super::session::Session;
use super::user::User;
use super::user_rows::UserRows;
use super::{metadata, ownership};
use crate::tools::rls::catalogue::Catalogue;

/// Gives new users the metadata that the triggers need. Returns the error if they still fail.
pub async fn fit(
    session: &Session<'_>,
    catalogue: &Catalogue,
    tokens: &mut TokenShape,
) -> Result<Option<String>> {
    if session
        .run_and_undo(&User::new(tokens).signup_sql())
        .await?
        .is_ok()
    {
        return Ok(None);
    }
    let keys = metadata::read_by_functions(catalogue)
        .into_iter()
        .filter(metadata::Key::is_descriptive);
    tokens.required_metadata = keys.map(|key| key.name).collect();
    let result = session
        .run_and_undo(&User::new(tokens).signup_sql())
        .await?;
    Ok(result.err().map(|error| error.message().to_owned()))
}

/// Marks the tables in which the triggers have given this new user a row. If they have failed, marks
/// those that they name.
pub async fn mark_filled(
    session: &Session<'_>,
    catalogue: &mut Catalogue,
    user: &User,
    have_failed: bool,
) -> Result<()> {
    if catalogue.signup_triggers.is_empty() {
        return Ok(());
    }
    let named = catalogue.tables_in(&catalogue.expand(&catalogue.signup_triggers.join(" ")));
    let mut found = UserRows::new(user);
    let all: Vec<_> = (0..catalogue.tables.len()).collect();
    for index in ownership::tables_needed(&catalogue.tables, &all) {
        let row = found.find_own(session, &catalogue.tables, index).await?;
        catalogue.tables[index].filled_at_signup =
            row.is_some() || (have_failed && named.contains(&index));
        found.rows.extend(row.map(|row| (index, row)));
    }
    Ok(())
}
