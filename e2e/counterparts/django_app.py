"""A Django application with SimpleJWT and its blacklist, on PostgreSQL. It knows nothing of Rescind."""

import os

import django
from django.conf import settings

settings.configure(
    SECRET_KEY=os.environ["SHOP_SECRET"],
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "rest_framework_simplejwt.token_blacklist"],
    DATABASES={
        "default": {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres", "USER": "postgres", "HOST": "127.0.0.1", "PORT": os.environ["DATABASE_PORT"]}
    },
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],  # For speed.
    REST_FRAMEWORK={
        "DEFAULT_AUTHENTICATION_CLASSES": ["rest_framework_simplejwt.authentication.JWTAuthentication"],
        "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
        "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    },
)
django.setup()

# These need the settings.
from django.contrib.auth.models import User
from django.core.management import call_command
from django.urls import path
from rest_framework.decorators import api_view, permission_classes
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework_simplejwt import views
from rest_framework_simplejwt.tokens import RefreshToken


@api_view(["POST"])
@permission_classes([])
def register(request: Request) -> Response:
    User.objects.create_user(request.data["username"], password=request.data["password"])
    return Response(status=201)


@api_view(["GET"])
def orders(request: Request) -> Response:
    return Response({"user": request.user.username})


@api_view(["POST"])
def change_password(request: Request) -> Response:
    if not request.user.check_password(request.data["old"]):
        return Response(status=400)
    request.user.set_password(request.data["new"])
    request.user.save()
    refresh = RefreshToken.for_user(request.user)
    return Response({"access": str(refresh.access_token), "refresh": str(refresh)})


@api_view(["DELETE"])
def delete_account(request: Request) -> Response:
    request.user.delete()
    return Response(status=204)


urlpatterns = [
    path("register", register),
    path("orders", orders),
    path("account/password", change_password),
    path("account", delete_account),
    path("api/token/", views.TokenObtainPairView.as_view()),
    path("api/token/refresh/", views.TokenRefreshView.as_view()),
    path("api/token/blacklist/", views.TokenBlacklistView.as_view()),
]

call_command("migrate", verbosity=0)
call_command("runserver", "127.0.0.1:" + os.environ["PORT"], "--noreload")
