// A Feathers application with local authentication, REST, socket.io and feathers-authentication-management.
// It knows nothing of Rescind. Users reach only their own row, and an administrator any.

import { authenticate, AuthenticationService, JWTStrategy } from "@feathersjs/authentication";
import { hooks as local, LocalStrategy } from "@feathersjs/authentication-local";
import { Forbidden } from "@feathersjs/errors";
import { feathers } from "@feathersjs/feathers";
import { KnexService } from "@feathersjs/knex";
import { bodyParser, errorHandler, koa, parseAuthentication, rest } from "@feathersjs/koa";
import socketio from "@feathersjs/socketio";
import { AuthenticationManagementService } from "feathers-authentication-management";
import knex from "knex";
import nodemailer from "nodemailer";

const database = knex({ client: "mysql2", connection: process.env.DATABASE_URL });
await database.schema.createTable("users", (table) => {
  table.increments("id");
  table.string("email").unique();
  for (const name of ["password", "role", "resetToken", "resetShortToken"]) table.string(name);
  table.bigInteger("resetExpires");
  table.integer("resetAttempts");
});

const app = koa(feathers());
app.set("authentication", {
  entity: "user",
  service: "users",
  secret: process.env.SHOP_SECRET,
  authStrategies: ["jwt", "local"],
  jwtOptions: { header: { typ: "access" }, audience: "https://yourdomain.com", algorithm: "HS256", expiresIn: "1d" },
  local: { usernameField: "email", passwordField: "password" },
});
app.use(errorHandler()).use(parseAuthentication()).use(bodyParser());
app.configure(rest()).configure(socketio());

const authentication = new AuthenticationService(app);
authentication.register("jwt", new JWTStrategy());
authentication.register("local", new LocalStrategy());
app.use("authentication", authentication);

// feathers-authentication-management hashes a password itself.
const hashFromOutside = (context) => (context.params.provider ? local.hashPassword("password")(context) : context);
const ownRowOrAdministrator = ({ params, id }) => {
  if (params.provider && params.user && params.user.role !== "admin" && String(id) !== String(params.user.id)) throw new Forbidden();
};
const guards = [authenticate("jwt"), ownRowOrAdministrator];
app.use("users", new KnexService({ Model: database, name: "users" }));
app.service("users").hooks({
  before: { find: guards, get: guards, create: [hashFromOutside], update: guards, patch: [...guards, hashFromOutside], remove: guards },
  after: { all: [local.protect("password", "resetToken", "resetShortToken")] },
});

const mail = nodemailer.createTransport({ host: "127.0.0.1", port: Number(process.env.SMTP_PORT) });
const notifier = async (action, user) => {
  if (action === "sendResetPwd") await mail.sendMail({ from: "shop@example.com", to: user.email, subject: "Reset", text: user.resetToken });
};
app.use("auth-management", new AuthenticationManagementService(app, { notifier, skipIsVerifiedCheck: true }));

await app.service("users").create({ email: process.env.DRILL_ADMIN, password: process.env.DRILL_ADMIN_PASSWORD, role: "admin" }, { provider: "set-up" });
await app.listen(Number(process.env.PORT), "127.0.0.1");
