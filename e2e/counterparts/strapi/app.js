// A new Strapi project, from Strapi's own template. It knows nothing of Rescind.
// It differs in its mail server, in having no rate limit and no admin panel to serve, and with LEGACY in its mode.

const fs = require("node:fs");
const path = require("node:path");

const template = path.join(fs.realpathSync("node_modules/create-strapi-app"), "templates/vanilla-js");
for (const folder of ["config", "src", "public"]) {
  fs.cpSync(path.join(template, folder), folder, { recursive: true });
}

const changes = {
  admin: { serveAdminPanel: false, rateLimit: { enabled: false } },
  plugins: {
    email: { config: { providerOptions: { devHost: "127.0.0.1", devPort: Number(process.env.SMTP_PORT) } } },
    "users-permissions": { config: { ratelimit: { enabled: false }, ...(process.env.LEGACY && { jwtManagement: "legacy-support" }) } },
  },
};
fs.mkdirSync("config/env/development", { recursive: true });
for (const [name, settings] of Object.entries(changes)) {
  fs.writeFileSync(`config/env/development/${name}.js`, `module.exports = ${JSON.stringify(settings)};`);
}

Object.assign(process.env, {
  NODE_ENV: "development",
  HOST: "127.0.0.1",
  STRAPI_TELEMETRY_DISABLED: "true",
  JWT_SECRET: process.env.SHOP_SECRET,
  APP_KEYS: "one,two",
  ADMIN_JWT_SECRET: "the secret of the admin panel",
  API_TOKEN_SALT: "salt",
  TRANSFER_TOKEN_SALT: "salt",
  ENCRYPTION_KEY: "key",
});
require("@strapi/strapi").createStrapi().start();
