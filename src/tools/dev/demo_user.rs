//! The user that the example's `supabase/seed.sql` makes.

use tokio_postgres::Client;
use tokio_postgres::types::Type;

use crate::shared::terminal::remark;

const EMAIL: &str = "demo@example.com";
const PASSWORD: &str = "Demo-password-1";

/// Says how to sign in, if the database has that user and the password is still the same.
pub async fn announce(client: &Client) {
    let can_sign_in = "select from auth.users
                       where email = $1 and encrypted_password = extensions.crypt($2, encrypted_password)";
    let found = client
        .query_typed(
            can_sign_in,
            &[(&EMAIL, Type::TEXT), (&PASSWORD, Type::TEXT)],
        )
        .await;
    // `crypt` fails on a user who has no password, which is also a no.
    if found.is_ok_and(|users| !users.is_empty()) {
        remark!("The demo user is {EMAIL}, with the password {PASSWORD}");
    }
}
