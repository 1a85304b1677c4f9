// Reads {secret, public_key, tokens} as JSON, and prints whether jsonwebtoken accepts each token.

import { json } from "node:stream/consumers";
import jwt from "jsonwebtoken";

/** @param {string} token @param {string} key @returns {boolean} */
function accepts(token, key) {
  try {
    return Boolean(jwt.verify(token, key));
  } catch {
    return false;
  }
}

const given = /** @type {{secret: string, public_key: string, tokens: string[]}} */ (await json(process.stdin));
console.log(JSON.stringify(given.tokens.map((token) => accepts(token, given.secret) || accepts(token, given.public_key))));
