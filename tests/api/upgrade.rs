//! A project that the last release is running moves to this build, as docs/deployment.md says to.

use std::sync::Arc;

use crate::support::*;

tests![a_running_project_keeps_its_sessions_tokens_links_and_data if RELEASED_BINARY];

const NEW_PASSWORD: &str = "Battery-staple-2";

/// What the release gave out.
struct Held {
    user: User,
    api_token: Value,
    bearer: Value,
}

impl Held {
    async fn assert_good_at(&self, server: &Server) {
        let callers = [
            self.user.at(server),
            server.browser().bearer(&self.api_token),
            server.browser().bearer(&self.bearer["access_token"]),
        ];
        for caller in callers {
            assert_eq!(caller.session().await["user"]["id"], self.user.id);
            let rows = caller.get("/rest/v1/user_preferences").await.ok();
            assert_eq!(rows[0]["theme"], "dark");
        }
    }
}

async fn a_running_project_keeps_its_sessions_tokens_links_and_data() {
    let (binary, folder) = (
        variable(RELEASED_BINARY).unwrap(),
        Arc::new(tempfile::tempdir().unwrap()),
    );
    let released = |arguments: &[&str]| postern_at(&binary, folder.path(), arguments);
    let run = async |mut command| {
        let (code, output) = Process::run(&mut command).await;
        assert_eq!(code, 0, "{output}");
    };
    run(released(&["init"])).await;
    let mut dev = released(&["dev", "--port", "0"]);
    dev.args(real_auth().iter().flat_map(|path| ["--auth-binary", path]));
    let old = Stack::launch(
        dev.env("POSTERN_AUTH__UNIFORM_REPLY_MS", "0"),
        folder.clone(),
    )
    .await;

    let (user, forgetful, linked) = (old.user().await, old.user().await, old.user().await);
    user.patch("/api/user/preferences", json!({ "theme": "dark" }))
        .await
        .ok();
    let login = json!({ "email": user.email, "password": PASSWORD, "transport": "bearer" });
    let held = Held {
        api_token: user
            .post("/api/user/tokens", json!({ "name": "ci" }))
            .await
            .ok()["token"]
            .clone(),
        bearer: old.browser().post("/api/auth/login", login).await.ok()["session"].clone(),
        user,
    };
    let (newcomer, address) = (old.browser(), new_email());
    newcomer
        .post(
            "/api/auth/register",
            json!({ "email": address, "password": PASSWORD }),
        )
        .await
        .ok();
    let confirmation = old.mail(&address).await;
    let reset = old.ask_for("forgot-password", &forgetful.email).await;
    let magic_link = old.ask_for("magic-link", &linked.email).await;

    run(postern(folder.path(), &["init"])).await;
    run(postern(
        folder.path(),
        &["migrate", "--config", ".postern/postern.toml"],
    ))
    .await;
    // For a while both versions serve, and each takes the other's cookies.
    let replica = old.replica(&[]).await;
    for (renewing, other) in [(&replica, &old.server), (&old.server, &replica)] {
        held.user.at(renewing).refresh().await.ok();
        held.assert_good_at(other).await;
    }
    assert!(linked.device(&old).await.is_signed_in().await);
    drop((replica, old));

    let new = Stack::start_in(folder.clone(), &[], &[]).await;
    held.assert_good_at(&new).await;
    held.user.at(&new).refresh().await.ok();
    let renewal = json!({ "refresh_token": held.bearer["refresh_token"] });
    new.browser().post("/api/auth/refresh", renewal).await.ok();
    assert_eq!(
        confirmation.confirm(&newcomer.at(&new)).await.ok()["user"]["email"],
        address
    );
    new.browser().login(&address, PASSWORD).await.ok();
    assert_eq!(
        magic_link.confirm(&new.browser()).await.ok()["user"]["id"],
        linked.id
    );
    reset.reset(&new.browser(), NEW_PASSWORD).await.ok();
    new.browser()
        .login(&forgetful.email, NEW_PASSWORD)
        .await
        .ok();
}
