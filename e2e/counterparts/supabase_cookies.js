// Reads {token, encoding, padding} as JSON, and prints the Cookie header of a browser that
// @supabase/ssr has signed in with that token.

import { json } from "node:stream/consumers";
import { createServerClient, serializeCookieHeader } from "@supabase/ssr";

const given = /** @type {{token: string, encoding: "raw" | "base64url", padding: number}} */ (await json(process.stdin));
const user = { id: "1", user_metadata: { name: "Zoë; \"Z\", 100%", about: "é ".repeat(given.padding) } };
/** @type {Map<string, string>} */
const jar = new Map();
const client = createServerClient("http://x.localhost", "anonymous", {
  cookieEncoding: given.encoding,
  cookies: {
    getAll: () => [...jar].map(([name, value]) => ({ name, value })),
    setAll: (cookies) => cookies.forEach(({ name, value }) => jar.set(name, value)),
  },
  // The library asks only who the token's user is. It opens no socket here.
  global: { fetch: async () => Response.json(user) },
  realtime: { transport: /** @type {any} */ (class {}) },
});
const { error } = await client.auth.setSession({ access_token: given.token, refresh_token: "opaque" });
if (error) throw error;
console.log(JSON.stringify([...jar].map(([name, value]) => serializeCookieHeader(name, value, {})).join("; ")));
