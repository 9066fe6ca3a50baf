### Errors and notices in English. Each id is a variant of `Message`, with the same arguments.

## The usual message of each error code

InvalidInput = The request is not valid.
InvalidLink = This link or code is wrong, used or expired. Ask for a new one.
EmailRequired = Enter the address that this link was sent to.
WrongDigits = That code is not right.
PasswordReused = Choose a password that you have not used recently.
CaptchaFailed = The captcha was not accepted. Try it again.
NotSignedIn = Sign in to continue.
InvalidCredentials = The e-mail, username or password is not right.
InvalidToken = The bearer token is not valid, or has expired.
Forbidden = You are not allowed to do this.
CrossOrigin = This request came from an origin that is not in server.allowed_origins.
EmailNotConfirmed = Confirm your e-mail address first. If you already had an account, use its password or reset it.
AccountDisabled = This account is deactivated.
Disabled = This way of signing in is switched off.
MfaRequired = Enter the code from your authenticator app to continue.
PasswordRequired = Choose a new password to continue.
RecentSignInRequired = Sign in again, then repeat this.
NotFound = There is nothing here.
MethodNotAllowed = This route does not take that method.
RequestTimeout = The request took too long to arrive.
Conflict = That exists already.
UsernameTaken = That username is taken.
EmailTaken = That address has an account already.
LastAdministrator = Make someone else an administrator first.
TooLarge = The request body is too large.
UnsupportedMediaType = Send application/json or application/x-www-form-urlencoded.
RateLimited = Too many attempts.
Internal = Something went wrong on our side.
NotSupported = This project's Auth server does not offer that.
BadGateway = The service behind this route could not be reached.
Unavailable = The service is unavailable for the moment. Try again shortly.
GatewayTimeout = The service behind this route took too long to answer.

## Access

TokenMayOnlyRead = This API token may only read.
SessionForOtherSpace = This sign-in is for another space.
RouteNeedsMfa = This needs two-step verification. Set it up in your account.
RouteNeedsRole = This needs the role "{ $role }".
NotAMember = You are not a member of this space.
AdministratorsOnly = This is for administrators.
TokenCannotManageAccount = An API token cannot manage the account.
SpaceSessionCannotManageAccount = This sign-in is for one space only. Sign in without it to manage the account.

## Switches and features

PasswordLoginOff = Signing in with a password is switched off.
MagicLinkOff = Signing in by mail is switched off.
RegistrationOff = Registration is switched off.
PasswordRegistrationOff = Registration with a password is switched off.
ProviderOff = That provider is switched off.
ProviderNotEnabled = That provider is not enabled in this project.
ProviderNotInDev = That provider is not enabled here. `postern dev` has stand-ins for GitHub and Google only, and the Auth server of --auth-binary cannot use Google's.
InvitationsUnsupported = This needs an Auth server with admin routes, and supabase.secret_key.
LinkingUnsupported = This project's Auth server does not allow linking providers by hand.
MfaUnsupported = This project's Auth server has no two-step verification.
ApiTokensNeedKey = API tokens need supabase.jwt_secret or supabase.signing_key.
ApiTokensNeedHook = The project's token hook sets this user's role, so API tokens need supabase.access_token_hook.

## Signing up, in and out

AccountReady = Your account is ready.
CheckMailToConfirm = Check your mail to confirm your address.
Confirmed = Confirmed.
EnterEmailOrUsername = Enter your e-mail address or username.
EnterPassword = Enter your password.
PasswordWasNotKept = Your address is confirmed, but the password that it was registered with was not kept. Reset it.
NoOAuthBegun = This browser began no OAuth sign-in.
ProviderRefused = The provider did not sign the person in.
TryAnotherProvider = That provider did not sign you in. Try again, or choose another way.
SignedOut = You are signed out.
SignedOutEverywhere = You are signed out everywhere.
OtherSessionsEnded = Your other sessions have ended.
SessionEnded = That session has ended.
MayEndOnlyItself = This session may end only itself.
TokenHasNoSession = An API token has no session to end. Revoke it instead.
NoSuchSession = You have no such session.
RenewedDuringUpload = The session was renewed during this upload. Send it again.
TryAgainIn = Too many attempts. Try again in { $minutes } { $minutes ->
    [1] minute
   *[other] minutes
}.

## Mail and links

MailOutage = Mail cannot be sent at the moment. Try again later.
ConfirmationResent = If that address is waiting to be confirmed, a new mail is on its way.
ResetLinkSent = If that address has an account, a reset link is on its way.
MagicLinkSent = If that address may sign in here, a link and a code are on their way.
OneMoreLink = Now follow the link that went to the other address.
EmailChangeNeedsLinks = A new address is confirmed by its links, not by a code.
CodeNeedsEmail = Give the address that the code was sent to.
GiveLinkOrCode = Give the token from the link, or an address and its code.
GiveResetToken = Give the token from the reset link.
LinkForOtherBrowser = This link works only in the browser that asked for it, within five minutes. If it was to confirm your address, that is done and you can sign in. Otherwise, ask for a new one here.
PasswordReset = Your password has been changed.
EnterCodeThenRepeat = Enter your code, then send this again.

## The user's own account

ProfileSaved = Your profile has been saved.
PreferencesSaved = Your preferences have been saved.
PreferencesRefused = The database does not allow these preferences.
PreferencesForbidden = The project's grants or policies on user_preferences forbid this.
PasswordChanged = Your password has been changed, and your other sessions have ended.
EnterCurrentPassword = Enter your current password.
WrongCurrentPassword = That is not your current password.
NoCurrentPassword = This project asks for a current password, and you have none. Use a reset link to set one.
SameEmail = That is your address already.
EmailChangeRequested = Check the mail at your old and new addresses, and follow every link that arrives.
AccountDeleted = Your account has been deleted.
AccountStillReferenced = Other data still refers to this account, so it cannot be deleted.
ProviderUnlinked = The provider has been unlinked.
MfaEnabled = Two-step verification is on.
AuthenticatorRemoved = The authenticator has been removed.
NoSuchAuthenticator = You have no such authenticator.
NoAuthenticatorWaiting = No authenticator is waiting for a code.
OtherKindOfFactor = This account's second step is not an authenticator app. Choose its phone or passkey.
UnknownDevice = Unknown device
BrowserOnSystem = { $browser } on { $system }

## API tokens

TokenNeedsName = Give the token a name.
TwoExpiries = Give expires_at or expires_in_days, not both.
BadTime = Give a time like 2030-01-31T12:00:00Z.
ExpiryOutOfRange = The expiry must be in the future, and within { $days } days.
TooManyTokens = An account can have { $most } tokens. Revoke one first.
TokenExpired = This token has expired. Make a new one.
TokenRevoked = The token has been revoked.

## Administration

WrongSetupCode = That is not the code that the server printed when it started.
SetupEmailTaken = That address has an account. Make it the administrator with `postern admin grant`.
SetupMailUnsent = Supabase would not send the confirmation mail. Check its mail settings and limits.
NowAdministrator = You are the administrator.
NoSuchUser = There is no such user.
UserHasNoEmail = This user has no e-mail address.
TooManyRoles = A user can have { $most } roles.
InvitationSent = The invitation is on its way.
UserSaved = The user has been saved.
UserResetSent = A reset link is on its way.
UserSessionsEnded = The user's sessions have ended.
UserDeleted = The user has been deleted.
NoSuchSpace = There is no such space.
SpaceCreated = The space is ready.
SpaceDeleted = The space has been deleted.
MemberAdded = The member has been added.
MemberWithdrawn = The member has been withdrawn.
BadCursor = Give the `next` of the page before.
BadEventKind = That is no kind of event.
BadPageSize = limit must be from 1 to 200.

## Values that people type

BadEmail = Enter an e-mail address, like name@example.com.
BadUsername = A username is { $min_length } to { $max_length } letters (a-z), digits or underscores.
NameTooLong = Use at most { $most } characters.
MetadataTooLarge = data must be at most { $most } bytes as JSON.
MetadataNotObject = data must be a JSON object.
NameHasControls = A name cannot hold line breaks or control characters.
PasswordTooLong = A password can be at most { $most } bytes; accents and emoji count as several.
PasswordNeeds = The password needs { $needs }.
RuleLength = at least { $least } characters
RuleUppercase = an upper-case letter
RuleLowercase = a lower-case letter
RuleDigit = a digit
PasswordsDiffer = The two passwords differ.
BadCode = Enter the six-digit code.
BadRole = A role is 1 to 64 letters (a-z), digits, hyphens or underscores.
BadSpace = A space is 1 to 64 letters (a-z), digits, hyphens or underscores.
BadProvider = That is not a provider's name.
BadId = An id is a UUID.
BadChoice = { $field } must be one of: { $choices }.
BadLanguage = Give a language tag, like en or pt-BR.
BadUnit = Give a unit, like mm or in.
BadCurrency = Give a three-letter currency code, like usd.

## Fields and bodies

FieldRequired = { $field } is required.
FieldInvalid = { $field } is not valid.
FieldHasNul = { $field } cannot hold a NUL character.
FieldNotBoolean = { $field } must be true or false.
FieldNotInteger = { $field } must be a whole number.
FieldNotList = { $field } must be a list of texts.
FieldNotText = { $field } must be text.
FieldNotUtf8 = This must be encoded as UTF-8.
NoSuchField = There is no such field.
BodyTooLarge = The request body is over { $most } bytes.
BodyCutShort = The request body was cut short.
BodyNotUtf8 = The body must be encoded as UTF-8.
BodyNotJson = The body is not valid JSON: { $reason }.
BodyTooDeep = The JSON is nested more than { $most } levels deep.
BodyNotObject = The body must be a JSON object.
HeadersTooSlow = The request's headers took too long to arrive.

## The gateway and forward-auth

BadPath = The path is not valid.
PathNeedsSlash = The path must start with /.
PathHasControl = The path holds a control character.
PathTooLong = The path and query are too long to forward.
PathAmbiguous = This path can be read as belonging to more than one route.
BadHandshake = A WebSocket handshake must be a GET with no body.
RouteNeedsSetting = This route needs { $setting }.
ServiceNotInDev = `postern dev` is not running { $service }. To use it, run `supabase start` and then `postern dev --attach`.
BadRequirement = require must be user, mfa, member or role:NAME.
NoForwardedMethod = The proxy sent no X-Forwarded-Method, so this counts as a write.
WrongForwardSecret = X-Postern-Forward-Secret is not gateway.forward_auth_secret.

## Words that Auth or a project's hook chose, which Postern passes on

FromProject = { $text }

## Drop-in mode and Realtime

NeedsSessionCookie = This token counts only beside its session's cookie. The session has ended, or the call came from another origin without credentials, or from a server that is not behind Postern's gateway.
PlaceholderForOtherSession = This token is for another session than this browser's cookie.
TicketNeedsServer = This token works only from drop_in.servers.
TicketOvertaken = This token is from before the session's new password or MFA code.
TicketExpired = This token was for one request, and is older than drop_in.ticket_seconds.
SecretKeyNeedsServer = This request has a secret (service_role) key. Postern passes that on only from drop_in.servers, in drop-in mode. Otherwise, give that client the project's own URL.
WrongSecretKey = This request's secret key is not supabase.secret_key.
NotInDropIn = Postern's drop-in mode does not serve { $what }.
NeedsBrowser = This call must be made by the browser.
BadChallenge = code_challenge must be an S256 challenge.
BadNonce = That code is wrong or has expired.
TooManySockets = A caller can have { $most } Realtime sockets open.

## Passkeys, phones and the other ways in

PasskeyRefused = That passkey was not accepted. Try again, or sign in another way.
AccountRequired = This needs an account. Add an e-mail address or a phone number first.
PasskeyExists = This passkey has been added already.
PasskeyRemoved = Passkey removed.
NoSuchPasskey = There is no such passkey.
ManagedBySso = This account is managed by its organisation's single sign-on.
PhoneNotConfirmed = Confirm your phone number first.
NoSsoForDomain = Single sign-on is not set up for this domain.
TextNotSent = The text message could not be sent. Try again later.
BadPhone = Enter a phone number with its country code, such as +49 30 1234567.
PhoneCountryOff = Text messages are not sent to this number.
PhoneCodeSent = If that number can be used, a code is on its way.
PhoneChangeUnconfirmed = A number can be changed only where the project confirms numbers.
WrongPhoneCode = That code is wrong or has expired.
PasswordTooCommon = This password is too common. Choose another.
BadIdTokenNonce = Give the nonce that this ID token was made for. It lasts ten minutes.
IdTokenRefused = That ID token was not accepted.
RecoveryNeedsFactor = Recovery codes need a second factor that this session has passed.
RecoveryCodesRemoved = Recovery codes removed.
RecoveryCodeUsed = Your second factors have been removed. Add a new one now.
Reauthenticated = Thank you. You can go on.
CodeSent = A code is on its way.
HasNoPassword = This account has no password. Ask for a code instead.
PasswordNeedsEmail = Add and confirm an e-mail address before choosing a password.
AuthenticatorNeedsEmail = Add and confirm an e-mail address before adding an authenticator app.
MethodOff = This way of signing in is switched off, in the project or in Postern's settings.
FactorKindOff = This kind of second factor is switched off.
OwnFactor = Remove your own factors from your account page.
