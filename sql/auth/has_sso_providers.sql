-- Whether any SAML identity provider is registered.
select exists (select from auth.sso_providers)
