//! How access tokens are verified.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256,
};
use base64_simd::URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{EncodingKey, Header};

use crate::support::*;

tests![
    algorithm_audience_expiry_and_issuer_are_pinned,
    published_keys_verify_locally_and_unknown_ids_refetch_at_a_bounded_rate,
    with_no_key_auth_is_asked_once,
    a_session_that_postern_did_not_begin_is_refused,
    a_wrong_secret_or_issuer_fails_closed_and_the_log_names_it,
    the_real_servers_es256_tokens_verify_by_its_jwks if REAL_AUTH,
];

async fn claims_of(user: &User, stack: &Stack) -> Value {
    jsonwebtoken::dangerous::insecure_decode_claims(
        user.tokens(stack).await["access_token"].as_str().unwrap(),
    )
    .unwrap()
}

fn hs256(claims: &Value, secret: &str) -> Value {
    jsonwebtoken::encode(
        &Header::default(),
        claims,
        &EncodingKey::from_secret(secret.as_bytes()).unwrap(),
    )
    .unwrap()
    .into()
}

fn signed(header: Value, claims: &Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> Value {
    let message = format!(
        "{}.{}",
        BASE64.encode_to_string(header.to_string()),
        BASE64.encode_to_string(claims.to_string())
    );
    format!(
        "{message}.{}",
        BASE64.encode_to_string(sign(message.as_bytes()))
    )
    .into()
}

async fn status(server: &Server, token: &Value) -> u16 {
    server
        .browser()
        .bearer(token)
        .get("/api/user/profile")
        .await
        .status
}

async fn algorithm_audience_expiry_and_issuer_are_pinned() {
    let stack = shared().await;
    let (claims, secret) = (
        claims_of(&stack.user().await, stack).await,
        stack.setting("supabase.jwt_secret"),
    );
    assert_eq!(status(stack, &hs256(&claims, &secret)).await, 200);

    let issued = claims["iat"].as_i64().unwrap();
    for (name, value) in [
        ("aud", json!("other")),
        ("aud", Value::Null),
        ("iss", json!("https://other.supabase.co/auth/v1")),
        ("exp", json!(issued - 1)),
        ("nbf", json!(issued + 600)),
        ("sub", json!(stack.user().await.id)),
        ("session_id", json!(uuid::Uuid::new_v4())),
    ] {
        let mut changed = claims.clone();
        changed[name] = value;
        assert_eq!(
            status(stack, &hs256(&changed, &secret)).await,
            401,
            "{name}"
        );
    }
    let hs512 = jsonwebtoken::encode(
        &Header::new(jsonwebtoken::Algorithm::HS512),
        &claims,
        &EncodingKey::from_secret(secret.as_bytes()).unwrap(),
    );
    let unsigned = signed(json!({ "alg": "none" }), &claims, |_| Vec::new());
    for forged in [
        hs256(&claims, "some-other-secret-of-a-good-length"),
        hs512.unwrap().into(),
        unsigned,
        stack.setting("supabase.secret_key").into(),
    ] {
        assert_eq!(status(stack, &forged).await, 401);
    }
}

async fn published_keys_verify_locally_and_unknown_ids_refetch_at_a_bounded_rate() {
    let stack = shared().await;
    let (claims, auth) = (
        claims_of(&stack.user().await, stack).await,
        stack.auth_proxy().await,
    );
    let random = aws_lc_rs::rand::SystemRandom::new();
    let (ec, stranger) = (
        EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap(),
        EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap(),
    );
    let rsa = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).unwrap();
    let es256 = |key: &EcdsaKeyPair, id: &str| {
        signed(json!({ "alg": "ES256", "kid": id }), &claims, |message| {
            key.sign(&random, message).unwrap().as_ref().to_vec()
        })
    };
    let rs256 = |id: &str| {
        signed(json!({ "alg": "RS256", "kid": id }), &claims, |message| {
            let mut signature = vec![0; rsa.public_modulus_len()];
            rsa.sign(&RSA_PKCS1_SHA256, &random, message, &mut signature)
                .map(|()| signature)
                .unwrap()
        })
    };
    let point = ec.public_key().as_ref();
    let ec_jwk = json!({ "kty": "EC", "crv": "P-256", "kid": "ec", "x": BASE64.encode_to_string(&point[1..33]), "y": BASE64.encode_to_string(&point[33..]) });
    let rsa_jwk = json!({ "kty": "RSA", "kid": "rsa", "n": BASE64.encode_to_string(rsa.public_key().modulus().big_endian_without_leading_zero()), "e": "AQAB" });

    auth.inject(
        "jwks.json",
        Fault::Reply(200, json!({ "keys": [{ "kty": "new" }, ec_jwk] })),
    );
    let server = stack.replica(&[("SUPABASE__AUTH_URL", &auth.url)]).await;
    assert_eq!(status(&server, &es256(&ec, "ec")).await, 200);
    assert_eq!(status(&server, &es256(&stranger, "ec")).await, 401);
    assert_eq!(status(&server, &rs256("ec")).await, 401);
    let public_key_as_secret = |message: &[u8]| {
        let key = aws_lc_rs::hmac::Key::new(
            aws_lc_rs::hmac::HMAC_SHA256,
            ec.public_key().as_der().unwrap().as_ref(),
        );
        aws_lc_rs::hmac::sign(&key, message).as_ref().to_vec()
    };
    assert_eq!(
        status(
            &server,
            &signed(
                json!({ "alg": "HS256", "kid": "ec" }),
                &claims,
                public_key_as_secret
            )
        )
        .await,
        401
    );
    assert_eq!(
        (auth.seen("jwks.json").len(), auth.seen("/user").len()),
        (1, 0)
    );

    auth.inject(
        "jwks.json",
        Fault::Reply(200, json!({ "keys": [ec_jwk, rsa_jwk] })),
    );
    let mut unknown_ids = 0;
    eventually("an unknown id causes a refetch", async || {
        unknown_ids += 1;
        assert_eq!(status(&server, &es256(&stranger, &unique())).await, 401);
        auth.seen("jwks.json").len() > 1
    })
    .await;
    assert!(unknown_ids > 5, "refetched after only {unknown_ids}");
    assert_eq!(status(&server, &rs256("rsa")).await, 200);
}

async fn with_no_key_auth_is_asked_once() {
    let stack = shared().await;
    let (claims, auth) = (
        claims_of(&stack.user().await, stack).await,
        stack.auth_proxy().await,
    );
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SUPABASE__JWT_SECRET", ""),
        ])
        .await;
    let (real, forged) = (
        hs256(&claims, &stack.setting("supabase.jwt_secret")),
        hs256(&claims, "some-other-secret-of-a-good-length"),
    );
    auth.inject("/user", Fault::Reply(500, json!({})));
    assert_eq!(status(&server, &real).await, 503);
    auth.heal();
    for _ in 0..3 {
        assert_eq!(
            (status(&server, &real).await, status(&server, &forged).await),
            (200, 401)
        );
    }
    assert_eq!(auth.seen("/user").len(), 3);
    stack
        .user()
        .await
        .device(&server)
        .await
        .get("/api/user/preferences")
        .await
        .ok();
}

async fn a_session_that_postern_did_not_begin_is_refused() {
    let stack = shared().await;
    let login = json!({ "email": stack.user().await.email, "password": PASSWORD });
    assert_eq!(
        status(
            stack,
            &stack
                .auth()
                .post("/token?grant_type=password", login)
                .await
                .ok()["access_token"]
        )
        .await,
        401
    );
}

async fn a_wrong_secret_or_issuer_fails_closed_and_the_log_names_it() {
    let stack = shared().await;
    let user = stack.user().await;
    let mut wrong = vec![
        ("SUPABASE__JWT_ISSUER", "supabase.jwt_issuer"),
        ("SUPABASE__JWT_AUDIENCE", "supabase.jwt_audience"),
    ];
    // The real server signs with ES256, for which the secret does not matter.
    wrong.extend(
        real_auth()
            .is_none()
            .then_some(("SUPABASE__JWT_SECRET", "supabase.jwt_secret")),
    );
    for (variable, name) in wrong {
        let server = stack
            .replica(&[(variable, "not-what-the-auth-server-really-uses")])
            .await;
        let reply = server.browser().login(&user.email, PASSWORD).await;
        assert!(reply.is(503).set_cookies().is_empty());
        server.process.printed(name).await;
    }
}

async fn the_real_servers_es256_tokens_verify_by_its_jwks() {
    let stack = shared().await;
    let (token, auth) = (
        stack.user().await.tokens(stack).await["access_token"].clone(),
        stack.auth_proxy().await,
    );
    assert_eq!(
        jsonwebtoken::decode_header(token.as_str().unwrap())
            .unwrap()
            .alg,
        jsonwebtoken::Algorithm::ES256
    );
    let server = stack
        .replica(&[
            ("SUPABASE__AUTH_URL", &auth.url),
            ("SUPABASE__JWT_SECRET", ""),
        ])
        .await;
    assert_eq!(status(&server, &token).await, 200);
    assert_eq!(
        (auth.seen("jwks.json").len(), auth.seen("/user").len()),
        (1, 0)
    );
}
