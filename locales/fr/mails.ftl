### French, translated by a model and not reviewed by native speakers.

MailGreeting = Bonjour,
MailOrCode = Ou saisissez ce code :
MailPlainUrl = Si le bouton ne fonctionne pas, copiez cette adresse dans votre navigateur :
MailLinkLife = Ce lien est à usage unique et reste valable { $life }.
MailFooter = Vous recevez cet e-mail de { $app }, car votre adresse y a été saisie.
MailForSpace = Ce message concerne l’espace « { $space } ».
MailMinutes = { $count ->
    [one] { $count } minute
   *[other] { $count } minutes
}
MailHours = { $count ->
    [one] { $count } heure
   *[other] { $count } heures
}
MailIgnore = Si vous n’êtes pas à l’origine de cette demande, ignorez cet e-mail.

ConfirmationSubject = Confirmez votre adresse
ConfirmationBody = Bienvenue sur { $app }. Confirmez votre adresse e-mail pour pouvoir vous connecter.
ConfirmationButton = Confirmer mon adresse

RecoverySubject = Changez votre mot de passe
RecoveryBody = Quelqu’un a demandé à réinitialiser le mot de passe de votre compte { $app }.
RecoveryButton = Choisir un mot de passe
RecoveryIgnore = Si ce n’était pas vous, ignorez cet e-mail. Votre mot de passe reste inchangé.

MagicLinkSubject = Votre lien de connexion
MagicLinkBody = Voici votre lien pour vous connecter à { $app }.
MagicLinkButton = Me connecter

EmailChangeSubject = Nouvelle adresse à valider
EmailChangeBody = Quelqu’un a demandé à utiliser { $email } comme adresse d’un compte { $app }.
EmailChangeButton = Confirmer le changement
EmailChangeIgnore = Si ce n’était pas vous, n’ouvrez pas le lien. Si vous avez un compte, changez son mot de passe.

InviteSubject = Votre invitation
InviteBody = Vous avez reçu une invitation à rejoindre { $app }. Acceptez-la pour créer votre compte.
InviteButton = Accepter l’invitation
InviteIgnore = Si vous n’attendiez pas cette invitation, ignorez cet e-mail.

ReauthenticationSubject = Votre code de sécurité
ReauthenticationBody = Saisissez ce code sur { $app } pour confirmer votre identité. Il est valable { $life }.
ReauthenticationIgnore = Si vous n’êtes pas à l’origine de cette demande, quelqu’un d’autre est connecté à votre compte. Ne communiquez ce code à personne et fermez vos autres sessions.
