### The pages' own words. Each id is a variant of `Phrase`, with the same arguments.

LanguageName = English

## On many pages

Accept = Accept
Back = Back
Cancel = Cancel
Confirm = Confirm
Continue = Continue
Copy = Copy
Copied = Copied
Dismiss = Dismiss
FillThisIn = Fill this in.
Home = Home
Later = Later
NoneYet = None yet.
Or = or
Privacy = Privacy policy
Remove = Remove
Save = Save
Sections = Sections
Terms = Terms of service
AddedAt = added { $time }
LastUsed = last used { $time }

## Fields

Email = E-mail
EmailOrUsername = E-mail or username
NewEmail = New e-mail
WorkEmail = Work e-mail
Password = Password
CurrentPassword = Current password
NewPassword = New password
ConfirmPassword = Confirm password
ShowPassword = Show password
Phone = Phone
PhoneNumber = Phone number
PhoneHint = Begin with + and the country code.
SixDigitCode = Six-digit code
RememberMe = Remember me
Username = Username
UsernameOptional = Username (optional)
FirstName = First name
LastName = Last name
Name = Name
NameOptional = Name (optional)

## Errors and pages that move on

NotAllowed = Not allowed
PageNotFound = Page not found
PleaseWait = Please wait
BackShortly = We will be back shortly
DidNotWork = That did not work
TryAgain = Try again
QuoteRequestId = If this goes on, give us this request id:
OneMoment = One moment
TakingYouOn = You are signed in. One moment…

## Signing in and out

SignIn = Sign in
WelcomeBack = Welcome back.
SessionHasEnded = Your session has ended. Sign in again to continue.
ForgotPassword = Forgot password?
ContinueWith = Continue with { $provider }
ContinueAnonymously = Continue without an account
SignInWithPasskey = Sign in with a passkey
SignInWithLink = Sign in with a mailed link
SignInWithPhone = Sign in with a phone
SignInWithSso = Use single sign-on
SignInAnotherWay = Sign in another way
BackToSignIn = Back to sign in
SendConfirmationAgain = Send the confirmation again
CreateAnAccount = Create an account
PasskeyNotUsed = The passkey did not work, or was cancelled. Try again.
AnonymousWillBeLost = What you made without an account stays behind if you sign in. To keep it, create an account.
AnonymousCannotReturn = You have no account, so you cannot get back to what you made.
SignOut = Sign out
EndsSessionHere = This ends your session on this device.
StaySignedIn = Stay signed in
SignInByMail = Sign in by mail
SignInToSpace = Sign in to { $space }
WeSendLinkAndCode = We will send you a link and a code. Either one signs you in.
SendMeALink = Send me a link
FollowLinkOrEnterCode = Follow the link in the mail, or enter its code here.
SendAnother = Send another
SignInByPhone = Sign in by phone
TextMeACode = Text me a code
CheckYourPhone = Check your phone
SingleSignOn = Single sign-on
SsoIntroduction = Enter your work address, and we will take you to your organisation's sign-in page.

## The second step

TwoStepVerification = Two-step verification
EnterAppCode = Enter the code from your authenticator app.
FinishSecondStep = One more step shows that it is you.
Verify = Verify
TextCodeTo = Text a code to …{ $ending }
UseNamedPasskey = Use { $name }
UseRecoveryCode = Use a recovery code
RecoveryCode = Recovery code
RecoveryCodeEffect = A recovery code turns two-step verification off and signs out your other devices. You can then set it up again.
UseThisCode = Use this code
YouAreSignedIn = You are signed in
AddSecondStep = Set up two-step verification

## Registering, and links from mails

CreateYourAccount = Create your account
CreateAccount = Create account
AcceptsTerms = By creating an account, you accept the terms of service.
IHaveAnAccount = I have an account
KeepWhatYouMade = You are here without an account. Create one to keep what you have made.
DeleteMyData = Delete my data
FirstRunSetup = First-run setup
SetupIntroduction = Make the first administrator. This page goes away afterwards.
SetupCode = Setup code
SetupCodeHint = The server printed it when it started.
CreateAdministrator = Create administrator
CheckYourMail = Check your mail
ConfirmationOnItsWay = If { $email } is waiting to be confirmed, a mail is on its way. Follow its link, or enter its code here.
SendItAgain = Send it again
SendANewMail = Send a new mail
ConfirmYourAddress = Confirm your address
ConfirmNewAddress = Confirm your new address
AcceptYourInvitation = Accept your invitation
SignMeIn = Sign me in
PressToFinish = Press the button to finish. The link works once.
TrySigningIn = If you have just followed a confirmation link, try signing in. Otherwise, ask for a new mail.
OneMoreStep = One more step
EmailConfirmed = E-mail confirmed
ResetYourPassword = Reset your password
WeSendResetLink = Enter your address, and we will send you a link.
SendResetLink = Send reset link
ChooseNewPassword = Choose a new password
SignedOutElsewhere = You will be signed in here, and signed out everywhere else.
SetPassword = Set password
NewPasswordSaved = Your new password is saved

## Recent proof

ConfirmItIsYou = Confirm that it is you
WhyProof = This change affects security, so we ask once more.
MailMeACode = Mail me a code
SignInAgain = Sign in again

## The account: profile

YourAccount = Your account
Profile = Profile
SignedInAs = Signed in as { $name }.
SaveProfile = Save profile
Preferences = Preferences
SavePreferences = Save preferences
Theme = Theme
ThemeSystem = Same as the device
ThemeLight = Light
ThemeDark = Dark
Language = Language
LanguageHint = Such as en or pt-BR.
Units = Units
UnitsHint = Such as mm or in.
Currency = Currency
CurrencyHint = Such as usd.

## The account: security

Security = Security
ChangePassword = Change password
SetAPassword = Set a password
EmailAddress = E-mail address
AddAddress = Add address
ChangeAddress = Change address
EmailIsPending = { $email } is waiting to be confirmed. Follow the link in each mail that we sent.
AddNumber = Add number
ChangeNumber = Change number
PhoneConfirmed = Phone number confirmed
Passkey = Passkey
Passkeys = Passkeys
WhatPasskeysAre = A passkey signs you in with your fingerprint, face or screen lock.
PasskeysNeedBrowser = This needs a recent browser, with JavaScript on.
AddAPasskey = Add a passkey
CreatePasskey = Create passkey
PasskeyAdded = The passkey has been added.
Rename = Rename
RenamePasskey = Rename passkey
PasskeyRenamed = The passkey has been renamed.
AskRemovePasskey = Remove this passkey?
NoLongerSignsIn = You will no longer be able to sign in with it.
WhatSecondStepIs = Ask for a second proof at every sign-in, so that a stolen password is not enough.
AuthenticatorApp = Authenticator app
AddAuthenticator = Add an authenticator
AddPhoneFactor = Add a phone for codes
AddPasskeyFactor = Add a security key
ScanThis = Scan this with your authenticator app, or type in the key below it.
QrCode = QR code for your authenticator app
TurnOn = Turn on
AskRemoveFactor = Remove this second step?
RemoveFactorEffect = If it is your only one, two-step verification is turned off.
RecoveryCodes = Recovery codes
NoRecoveryCodes = You have none. Without one, losing your device locks you out.
RecoveryCodesLeft = { $count ->
    [one] You have one code.
   *[other] You have { $count } codes.
}
MakeCodes = Make recovery codes
MakeNewCodes = Make new codes
AskReplaceCodes = Replace your recovery codes?
ReplaceCodesEffect = The codes that you have now will stop working.
YourRecoveryCodes = Your recovery codes
KeepCodesSafe = Keep them somewhere safe. They will not be shown again.
LinkedProviders = Linked providers
LinkProvider = Link { $provider }
Unlink = Unlink
AskUnlink = Unlink this provider?
DeleteAccount = Delete account
DeleteMyAccount = Delete my account
AskDeleteAccount = Delete your account?
DeleteAccountEffect = This removes your account and its data. It cannot be undone.

## The account: sessions and tokens

Sessions = Sessions
WhereSignedIn = Where you are signed in
ThisDevice = This device
End = End
AskEndSession = End this session?
EndSessionEffect = That device will be signed out.
EndOtherSessions = End all other sessions
AskEndOthers = End all other sessions?
EndOthersEffect = Every device but this one will be signed out.
RecentSecurityEvents = Recent security events
ApiTokens = API tokens
YourTokens = Your tokens
NoTokens = A token lets a script act as you. You have none.
NewToken = New token
Scope = Scope
ScopeRead = Read only
ScopeWrite = Read and write
DaysUntilExpiry = Days until it expires (optional)
CreateToken = Create token
TokenFor = Token for { $name }
CopyItNow = Copy it now. It will not be shown again.
NeverUsed = never used
NoExpiry = no expiry
ExpiresAt = expires { $time }
Rotate = Rotate
AskRotateToken = Rotate this token?
RotateTokenEffect = You get a new secret, and the old one stops working at once.
Revoke = Revoke
AskRevokeToken = Revoke this token?
RevokeTokenEffect = Scripts that use it will stop working.

## Administration: users

Administration = Administration
Users = Users
User = User
SearchUsersBy = Address, username or name
Search = Search
AllUsers = All
Administrators = Administrators
Unconfirmed = Unconfirmed
Deactivated = Deactivated
Anonymous = Anonymous
Providers = Providers
Created = Created
ConfirmedAt = Confirmed
LastSignIn = Last sign-in
Never = Never
PendingAddress = Pending address
NobodyMatches = Nobody matches.
NextPage = Next page
InviteSomeone = Invite someone
SendInvitation = Send invitation
CreateAUser = Create a user
CreateUserEffect = They can sign in at once, and get no mail.
CreateUser = Create user
UserCreated = The user has been created.
ProfileAndRoles = Profile and roles
Roles = Roles
RolesHint = Separate them with commas. The role "admin" opens this page.
SaveUser = Save user
SendAResetLink = Send a reset link
ConfirmAddress = Confirm address
AskConfirmUser = Confirm this address?
ConfirmUserEffect = Whoever registered it can then sign in, without showing that it is theirs.
AskChangeEmail = Change this user's address?
ChangeEmailEffect = The new address counts as confirmed. Whoever reads its mail can take over the account.
Deactivate = Deactivate
Reactivate = Reactivate
AskDeactivate = Deactivate this user?
DeactivateEffect = They are signed out, and cannot sign in until you reactivate them.
NotSignedInAnywhere = Not signed in anywhere.
EndSessions = End sessions
AskEndSessions = End this user's sessions?
EndSessionsEffect = They are signed out on every device.
RemoveTheirFactorEffect = The user is signed out everywhere. Make sure that it is really they who asked.
RecentEvents = Recent events
AllEvents = All events of this user
DeleteUser = Delete user
DeleteThisUser = Delete this user
AskDeleteUser = Delete this user?
DeleteUserEffect = This removes their account and its data. It cannot be undone.

## Administration: spaces

Spaces = Spaces
NoSpaces = A space admits the guests of one event or workspace. There are none yet.
MemberCount = { $count ->
    [one] { $count } member
   *[other] { $count } members
}
NewSpace = New space
Slug = Slug
SlugHint = As it appears in URLs, such as summer-fair.
CreateSpace = Create space
MembersSignInAt = Members sign in at this address.
NoMembers = No members yet.
AddAMember = Add a member
AddMember = Add member
Withdraw = Withdraw
Withdrawn = Withdrawn
Restore = Restore
AskWithdraw = Withdraw this member?
WithdrawEffect = They lose their access to the space at once.
DeleteSpace = Delete space
DeleteThisSpace = Delete this space
AskDeleteSpace = Delete this space?
DeleteSpaceEffect = Its members lose their access. It cannot be undone.

## Events

Events = Events
Kind = Kind
AnyKind = Any
AboutUser = User's address or id
ByAdministrator = Administrator's address or id
Filter = Filter
NoEventMatches = No event matches.
Older = Older
ActedBy = by { $name }
EventLogin = Signed in
EventLoginFailed = Sign-in failed
EventOAuthFailed = Sign-in with a provider failed
EventLogout = Signed out
EventLockout = Locked after too many attempts
EventStolenCookie = Session ended: its cookie was copied
EventSessionRevoked = Session ended
EventSessionsEnded = All sessions ended
EventReauthenticated = Identity confirmed
EventRegistered = Registered
EventInvited = Invited
EventCreated = Account created
EventConfirmed = Address confirmed
EventProfileEdited = Profile edited
EventEmailChangeRequested = New address requested
EventEmailChanged = Address changed
EventPhoneChanged = Phone number changed
EventPasswordChanged = Password changed
EventResetRequested = Reset link requested
EventPasswordReset = Password reset
EventPasswordRemoved = Password removed: someone else may have chosen it
EventProviderLinked = Provider linked
EventProviderUnlinked = Provider unlinked
EventPasskeyAdded = Passkey added
EventPasskeyRemoved = Passkey removed
EventFactorAdded = Second step added
EventFactorRemoved = Second step removed
EventFactorPassed = Second step passed
EventFactorFailed = Second step failed
EventCodesMade = Recovery codes made
EventCodesRemoved = Recovery codes removed
EventCodeUsed = Recovery code used
EventTokenCreated = API token created
EventTokenRotated = API token rotated
EventTokenRevoked = API token revoked
EventRoleGranted = Role granted
EventRoleRemoved = Role removed
EventDeactivated = Account deactivated
EventReactivated = Account reactivated
EventAccountDeleted = Account deleted
EventSpaceCreated = Space created
EventSpaceDeleted = Space deleted
EventMemberAdded = Member added
EventMemberWithdrawn = Member withdrawn
ByRegistration = Registration
ByProvider = Provider
ByMailedLink = Mailed link
ByResetLink = Reset link
ByInvitation = Invitation
ByAddressChange = Change of address
ByMailedCode = Mailed code
ByTextedCode = Texted code
ByCommandLine = Command line
OneDevice = One device
OtherDevices = Other devices
AllDevices = All devices

## The inbox of `postern dev`

OpenLocalInbox = Open the local inbox
LocalMail = Local mail
Inbox = Inbox
App = App
NewestFirst = Newest first
NoMailYet = No mail yet. Register, and one arrives here.
SentTo = to { $to }
