### German, translated by a model and not reviewed by native speakers.

MailGreeting = Guten Tag!
MailOrCode = Oder geben Sie diesen Code ein:
MailPlainUrl = Falls die Schaltfläche nicht funktioniert, kopieren Sie diese Adresse in Ihren Browser:
MailLinkLife = Der Link ist { $life } lang gültig und funktioniert nur einmal.
MailFooter = Sie erhalten diese E-Mail von { $app }, weil Ihre Adresse dort eingegeben wurde.
MailForSpace = Diese E-Mail betrifft den Bereich „{ $space }“.
MailMinutes = { $count ->
    [one] { $count } Minute
   *[other] { $count } Minuten
}
MailHours = { $count ->
    [one] { $count } Stunde
   *[other] { $count } Stunden
}
MailIgnore = Falls Sie diese E-Mail nicht angefordert haben, können Sie sie ignorieren.

ConfirmationSubject = E-Mail-Adresse bestätigen
ConfirmationBody = Willkommen bei { $app }. Bestätigen Sie Ihre E-Mail-Adresse, um sich anmelden zu können.
ConfirmationButton = Adresse bestätigen

RecoverySubject = Passwort zurücksetzen
RecoveryBody = Jemand möchte das Passwort Ihres Kontos bei { $app } zurücksetzen.
RecoveryButton = Neues Passwort wählen
RecoveryIgnore = Falls Sie das nicht waren, ignorieren Sie diese E-Mail. Ihr Passwort bleibt unverändert.

MagicLinkSubject = Ihr Anmeldelink
MagicLinkBody = Hier ist Ihr Link zur Anmeldung bei { $app }.
MagicLinkButton = Jetzt anmelden

EmailChangeSubject = Neue Adresse bestätigen
EmailChangeBody = Jemand möchte { $email } als Adresse für ein Konto bei { $app } verwenden.
EmailChangeButton = Änderung bestätigen
EmailChangeIgnore = Falls Sie das nicht waren, öffnen Sie den Link nicht. Wenn Sie ein Konto haben, ändern Sie Ihr Passwort.

InviteSubject = Sie sind eingeladen
InviteBody = Sie wurden zu { $app } eingeladen. Nehmen Sie die Einladung an, um Ihr Konto zu erstellen.
InviteButton = Einladung annehmen
InviteIgnore = Falls Sie keine Einladung erwartet haben, ignorieren Sie diese E-Mail.

ReauthenticationSubject = Ihr Sicherheitscode
ReauthenticationBody = Geben Sie diesen Code bei { $app } ein, um Ihre Identität zu bestätigen. Er ist { $life } lang gültig.
ReauthenticationIgnore = Falls Sie den Code nicht angefordert haben, ist jemand anderes in Ihrem Konto angemeldet. Geben Sie den Code nicht weiter und beenden Sie Ihre anderen Sitzungen.
