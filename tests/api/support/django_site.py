"""A Django project in one file: its settings, as docs/gateway.md gives them, and a form."""

from django.http import HttpResponse
from django.middleware.csrf import get_token
from django.shortcuts import redirect
from django.urls import path

SECRET_KEY = "for-tests-only"
ROOT_URLCONF = __name__
MIDDLEWARE = [
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
]
ALLOWED_HOSTS = ["shop.test", "127.0.0.1"]
FORCE_SCRIPT_NAME = "/office"
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")


def form(request):
    if request.method == "POST":
        return redirect("thanks")
    return HttpResponse(get_token(request))


def thanks(request):
    return HttpResponse(request.headers["X-User-Email"])


urlpatterns = [path("form/", form), path("thanks/", thanks, name="thanks")]
