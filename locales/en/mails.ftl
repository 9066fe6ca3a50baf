### The mails' words. Each id is a variant of `MailPhrase`, with the same arguments.
### A subject follows the app's name. Keep it short: one setting holds it in every language.

MailGreeting = Hello,
MailOrCode = Or enter this code:
MailPlainUrl = If the button does not work, copy this address into your browser:
MailLinkLife = The link works once, for { $life }.
MailFooter = You got this mail from { $app } because your address was entered there.
MailForSpace = This is for the space “{ $space }”.
MailMinutes = { $count ->
    [one] { $count } minute
   *[other] { $count } minutes
}
MailHours = { $count ->
    [one] { $count } hour
   *[other] { $count } hours
}
MailIgnore = If you did not ask for this, ignore this mail.

ConfirmationSubject = Confirm your address
ConfirmationBody = Welcome to { $app }. Confirm your e-mail address, and you can sign in.
ConfirmationButton = Confirm my address

RecoverySubject = Reset your password
RecoveryBody = Someone asked to reset the password of your { $app } account.
RecoveryButton = Choose a new password
RecoveryIgnore = If that was not you, ignore this mail. Your password stays as it is.

MagicLinkSubject = Your sign-in link
MagicLinkBody = Here is your link to sign in to { $app }.
MagicLinkButton = Sign me in

EmailChangeSubject = Confirm your new address
EmailChangeBody = Someone asked to use { $email } as the address of an account at { $app }.
EmailChangeButton = Confirm the change
EmailChangeIgnore = If that was not you, do not follow the link. If you have an account, change its password.

InviteSubject = You are invited
InviteBody = You have been invited to { $app }. Accept the invitation to make your account.
InviteButton = Accept the invitation
InviteIgnore = If you did not expect this, ignore this mail.

ReauthenticationSubject = Your security code
ReauthenticationBody = Enter this code at { $app } to confirm that it is you. It works for { $life }.
ReauthenticationIgnore = If you did not ask for this, someone else is signed in to your account. Give the code to nobody, and end your other sessions.
