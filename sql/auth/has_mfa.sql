-- Whether this Auth server has two-step verification.
select to_regclass('auth.mfa_factors') is not null
