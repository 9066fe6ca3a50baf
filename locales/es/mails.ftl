### Spanish, translated by a model and not reviewed by native speakers.

MailGreeting = Hola:
MailOrCode = O introduce este código:
MailPlainUrl = Si el botón no funciona, copia esta dirección en tu navegador:
MailLinkLife = El enlace es de un solo uso y es válido durante { $life }.
MailFooter = Recibes este correo de { $app } porque se introdujo allí tu dirección.
MailForSpace = Este correo corresponde al espacio “{ $space }”.
MailMinutes = { $count ->
    [one] { $count } minuto
   *[other] { $count } minutos
}
MailHours = { $count ->
    [one] { $count } hora
   *[other] { $count } horas
}
MailIgnore = Si no lo solicitaste, ignora este correo.

ConfirmationSubject = Confirma tu correo
ConfirmationBody = Te damos la bienvenida a { $app }. Confirma tu dirección de correo para poder iniciar sesión.
ConfirmationButton = Confirmar mi correo

RecoverySubject = Restablece tu contraseña
RecoveryBody = Alguien solicitó restablecer la contraseña de tu cuenta de { $app }.
RecoveryButton = Elegir nueva contraseña
RecoveryIgnore = Si no fuiste tú, ignora este correo. Tu contraseña no cambiará.

MagicLinkSubject = Tu enlace de acceso
MagicLinkBody = Aquí tienes tu enlace para iniciar sesión en { $app }.
MagicLinkButton = Iniciar sesión

EmailChangeSubject = Confirma tu nuevo correo
EmailChangeBody = Alguien solicitó usar { $email } como dirección de una cuenta de { $app }.
EmailChangeButton = Confirmar el cambio
EmailChangeIgnore = Si no fuiste tú, no abras el enlace. Si tienes una cuenta, cambia tu contraseña.

InviteSubject = Tienes una invitación
InviteBody = Te invitaron a { $app }. Acepta la invitación para crear tu cuenta.
InviteButton = Aceptar la invitación
InviteIgnore = Si no esperabas esta invitación, ignora este correo.

ReauthenticationSubject = Tu código de seguridad
ReauthenticationBody = Introduce este código en { $app } para confirmar que eres tú. Es válido durante { $life }.
ReauthenticationIgnore = Si no lo solicitaste, otra persona tiene una sesión abierta en tu cuenta. No compartas el código con nadie y cierra tus otras sesiones.
