# Traefik 3 (dynamic configuration) in front of an app, asking Postern about each request.
# Unlike the nginx and Caddy files, this one has not been run.
# Postern needs server.public_url set to this site's address, Traefik in server.trusted_proxies,
# and the secret below in gateway.forward_auth_secret.

http:
  routers:
    postern:
      rule: PathRegexp(`^/(auth|api/auth|api/user|api/admin/(users|spaces|events)|rest/v1|storage/v1|functions/v1|graphql/v1)(/|$)`)
      priority: 2
      service: postern
    app:
      rule: PathPrefix(`/`)
      priority: 1
      middlewares: [add-secret, ask-postern, tidy-up]
      service: app

  middlewares:
    add-secret:
      headers:
        customRequestHeaders:
          X-Postern-Forward-Secret: replace-with-the-output-of-postern-keygen
    ask-postern:
      forwardAuth:
        # Add &require=role:admin, for example, to ask for more than a user.
        address: http://127.0.0.1:3000/api/auth/forward?redirect=true
        # Cookie is listed to remove it. Traefik cannot rename X-App-Cookies, which holds the app's own.
        authResponseHeaders: [X-User-Id, X-User-Email, X-User-Roles, Authorization, Cookie, X-App-Cookies]
        # With session.cookie_prefix or cookie_domain, give the names that those make.
        addAuthCookiesToResponse: [__Host-access_token, __Host-refresh_token, access_token, refresh_token]
    tidy-up:
      headers:
        customRequestHeaders:
          X-Postern-Forward-Secret: ""
        customResponseHeaders:
          Cache-Control: private, no-store

  services:
    postern:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8080
