"""A Flask application with Flask-JWT-Extended's stock settings, and a table of users. It knows nothing of Rescind."""

import os
import smtplib

import flask_jwt_extended as jwt
from flask import Flask, abort, request
from flask_sqlalchemy import SQLAlchemy
from itsdangerous import URLSafeTimedSerializer
from sqlalchemy import String
from sqlalchemy.orm import Mapped, mapped_column
from werkzeug.security import check_password_hash, generate_password_hash

app = Flask(__name__)
app.config.update(JWT_SECRET_KEY=os.environ["SHOP_SECRET"], SQLALCHEMY_DATABASE_URI=os.environ["DATABASE_URL"])
db = SQLAlchemy(app)
manager = jwt.JWTManager(app)
reset_tokens = URLSafeTimedSerializer("another secret")


class User(db.Model):
    id: Mapped[int] = mapped_column(primary_key=True)
    username: Mapped[str] = mapped_column(String(200), unique=True)
    password_hash: Mapped[str] = mapped_column(String(200))
    is_active: Mapped[bool] = mapped_column(default=True)
    is_admin: Mapped[bool] = mapped_column(default=False)


def save(user: User, password: str | None) -> dict[str, int]:
    if password:
        user.password_hash = generate_password_hash(password)
    db.session.add(user)
    db.session.commit()
    return {"id": user.id}


def named_user() -> User | None:
    return User.query.filter_by(username=request.json["username"], is_active=True).one_or_none()


@manager.user_lookup_loader
def current_user(_header: dict, claims: dict) -> User | None:
    return User.query.filter_by(id=claims["sub"], is_active=True).one_or_none()


@app.post("/register")
def register() -> dict[str, int]:
    return save(User(username=request.json["username"]), request.json["password"])


@app.post("/login")
def log_in() -> dict[str, str]:
    user = named_user()
    if not user or not check_password_hash(user.password_hash, request.json["password"]):
        abort(401)
    return {"access_token": jwt.create_access_token(str(user.id)), "refresh_token": jwt.create_refresh_token(str(user.id))}


@app.post("/refresh")
@jwt.jwt_required(refresh=True)
def refresh() -> dict[str, str]:
    return {"access_token": jwt.create_access_token(jwt.get_jwt_identity())}


@app.delete("/logout")
@jwt.jwt_required(verify_type=False)
def log_out() -> dict[str, str]:
    return {"msg": "Goodbye."}


@app.get("/protected")
@jwt.jwt_required()
def protected() -> dict[str, str]:
    return {"logged_in_as": jwt.current_user.username}


@app.post("/change-password")
@jwt.jwt_required()
def change_password() -> dict[str, int]:
    user = jwt.get_current_user()
    if not check_password_hash(user.password_hash, request.json["old_password"]):
        abort(400)
    return save(user, request.json["password"])


@app.post("/forgot-password")
def forgot_password() -> dict[str, str]:
    if user := named_user():
        text = f"To: {user.username}\r\nSubject: Reset\r\n\r\n/reset?token={reset_tokens.dumps(user.id)}"
        with smtplib.SMTP("127.0.0.1", int(os.environ["SMTP_PORT"]), "localhost") as server:
            server.sendmail("shop@example.com", user.username, text)
    return {}


@app.post("/reset-password")
def reset_password() -> dict[str, int]:
    return save(db.get_or_404(User, reset_tokens.loads(request.json["token"], max_age=600)), request.json["password"])


@app.route("/users/<int:user_id>", methods=["PATCH", "DELETE"])
@jwt.jwt_required()
def administer(user_id: int) -> dict[str, int]:
    if not jwt.current_user.is_admin:
        abort(403)
    user = db.get_or_404(User, user_id)
    if request.method == "DELETE":
        db.session.delete(user)
        db.session.commit()
        return {}
    user.is_active = request.json.get("is_active", user.is_active)
    return save(user, request.json.get("password"))


with app.app_context():
    db.create_all()
    save(User(username=os.environ["DRILL_ADMIN"], is_admin=True), os.environ["DRILL_ADMIN_PASSWORD"])
app.run("127.0.0.1", int(os.environ["PORT"]))
