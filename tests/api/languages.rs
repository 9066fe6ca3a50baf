//! The language of pages and mails, and a project's own words.

use tempfile::TempDir;

use crate::support::*;

tests![
    a_page_follows_the_preference_and_then_the_browser,
    a_mail_follows_the_preference_and_then_the_browser,
    a_caller_cannot_put_words_in_a_mail,
    a_project_adds_a_language_and_rewords_one,
    a_broken_file_is_refused_by_its_line,
];

fn speaking(browser: &Browser, languages: &str) -> Browser {
    browser.with("accept-language", languages)
}

async fn page_language(browser: &Browser) -> String {
    let reply = browser.get("/auth/account").await;
    let language = reply.is(200).header("content-language").to_owned();
    reply.shows(&format!("<html lang=\"{language}\""));
    language
}

async fn choose(user: &User, language: &str) {
    user.patch("/api/user/preferences", json!({ "language": language }))
        .await
        .ok();
}

async fn a_page_follows_the_preference_and_then_the_browser() {
    let user = shared().await.user().await;
    let french = speaking(&user, "it, fr-CA;q=0.8, en;q=0.5");
    assert_eq!(page_language(&user).await, "en");
    assert_eq!(page_language(&french).await, "fr");
    // English is everyone's default, and still counts once it is chosen.
    for chosen in ["en", "de"] {
        choose(&user, chosen).await;
        assert_eq!(page_language(&french).await, chosen);
    }

    let stranger = speaking(&shared().await.browser(), "es");
    let wrong = [("email", user.email.as_str()), ("password", "wrong")];
    let page = stranger.form("/auth/login", &wrong).await;
    assert!(page.shows("contraseña").text.contains("role=\"alert\""));
    assert!(!page.text.contains("is not right"));
    let json = stranger.login(&user.email, "wrong").await;
    assert_eq!(
        json.fails(401, "invalid_credentials")["error"],
        "The e-mail, username or password is not right."
    );
}

async fn a_mail_follows_the_preference_and_then_the_browser() {
    let stack = shared().await;
    let language_of_mail = async |browser: &Browser, route: &str, email: &str| {
        let body = json!({ "email": email, "password": PASSWORD });
        browser.post(&format!("/api/auth/{route}"), body).await.ok();
        let mail = stack.mail(email).await;
        assert!(!mail.html.contains("{{"), "{}", mail.html);
        mail.between("<html lang=\"", "\"")
    };
    let [french, spanish] = ["fr", "es"].map(|tag| speaking(&stack.browser(), tag));
    assert_eq!(
        language_of_mail(&french, "register", &new_email()).await,
        "fr"
    );

    let user = stack.user().await;
    assert_eq!(
        language_of_mail(&spanish, "magic-link", &user.email).await,
        "es"
    );
    choose(&user, "de").await;
    assert_eq!(
        language_of_mail(&spanish, "forgot-password", &user.email).await,
        "de"
    );
    choose(&user, "en").await;
    assert_eq!(
        language_of_mail(&spanish, "magic-link", &user.email).await,
        "en"
    );
}

async fn a_caller_cannot_put_words_in_a_mail() {
    let (stack, email) = (shared().await, new_email());
    let data = json!({ "mail_space": "Call 555-0100", "mail_language": ["fr"] });
    let body = json!({ "email": email, "password": PASSWORD, "data": data });
    stack.browser().post("/api/auth/register", body).await.ok();
    let html = stack.mail(&email).await.html;
    assert!(
        html.contains("24 hours") && !html.contains("555-0100"),
        "{html}"
    );
}

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

async fn a_project_adds_a_language_and_rewords_one() {
    let folder = folder_with(&[
        ("it.ftl", "SignIn = Accedi <ora>\nPassword = { $nothing }\n"),
        ("fr-CA.ftl", "EmailOrUsername = Courriel\n"),
        ("en.ftl", "InvalidCredentials = No luck.\nNoSuchThing = x\n"),
    ]);
    let settings = [("PAGES__LOCALES_DIR", folder.path().to_str().unwrap())];
    let server = shared().await.replica(&settings).await;
    assert!(server.process.output().contains("no message NoSuchThing"));
    let login = async |tag| speaking(&server.browser(), tag).get("/auth/login").await;
    // What a file lacks, or gets wrong, comes from the language behind it.
    login("it")
        .await
        .shows("Accedi &#60;ora&#62;")
        .shows(">Password<");
    login("fr-CA").await.shows("Courriel").shows("Mot de passe");
    assert!(!login("fr").await.text.contains("Courriel<"));

    let (browser, email) = (server.browser(), new_email());
    let wrong = [("email", email.as_str()), ("password", "wrong")];
    browser.form("/auth/login", &wrong).await.shows("No luck.");
    browser.login(&email, "wrong").await.shows("is not right");
}

async fn a_broken_file_is_refused_by_its_line() {
    let stack = shared().await;
    for (name, text, complaint) in [
        ("it.ftl", "SignIn = Accedi\nBack = { oops\n", "it.ftl: line"),
        ("italiano.ftl", "", "name the file for its language"),
    ] {
        let folder = folder_with(&[(name, text)]);
        let settings = [("PAGES__LOCALES_DIR", folder.path().to_str().unwrap())];
        let process = Process::spawn(&mut stack.replica_command("", &settings));
        process.printed(complaint).await;
    }
}
