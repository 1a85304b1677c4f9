"""A new Django project, as startproject writes it, with what SimpleJWT's manual adds. It knows nothing of Rescind."""

import os
import sys

import django
from django.core.management import call_command

SETTINGS: str = """
import os

SECRET_KEY = os.environ["SHOP_SECRET"]
INSTALLED_APPS += ["rest_framework", "rest_framework_simplejwt.token_blacklist"]
REST_FRAMEWORK = {"DEFAULT_AUTHENTICATION_CLASSES": ["rest_framework_simplejwt.authentication.JWTAuthentication"]}
DATABASES["default"] = {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres", "USER": "postgres", "HOST": "127.0.0.1", "PORT": os.environ["DATABASE_PORT"]}
EMAIL_HOST, EMAIL_PORT = "127.0.0.1", os.environ["SMTP_PORT"]
"""

URLS: str = """
from django.urls import include
from rest_framework import permissions, response, views
from rest_framework_simplejwt import views as tokens


class Orders(views.APIView):
    permission_classes = [permissions.IsAuthenticated]

    def get(self, request: views.Request) -> response.Response:
        return response.Response([])


urlpatterns += [
    path("accounts/", include("django.contrib.auth.urls")),
    path("api/orders/", Orders.as_view()),
    path("api/token/", tokens.TokenObtainPairView.as_view()),
    path("api/token/refresh/", tokens.TokenRefreshView.as_view()),
    path("api/token/blacklist/", tokens.TokenBlacklistView.as_view()),
]
"""

if os.spawnv(os.P_WAIT, sys.executable, [sys.executable, "-m", "django", "startproject", "shop", "."]):
    sys.exit("startproject has failed")
for name, text in {"shop/settings.py": SETTINGS, "shop/urls.py": URLS}.items():
    with open(name, "a", encoding="utf-8") as file:
        file.write(text)

os.environ.update(DJANGO_SETTINGS_MODULE="shop.settings", DJANGO_SUPERUSER_PASSWORD=os.environ["DRILL_ADMIN_PASSWORD"])
django.setup()
call_command("migrate", verbosity=0)
call_command("createsuperuser", interactive=False, username=os.environ["DRILL_ADMIN"], email=os.environ["DRILL_ADMIN"])
call_command("runserver", "127.0.0.1:" + os.environ["PORT"], "--noreload")
