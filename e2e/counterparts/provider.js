// An OpenID provider with one client, whose access tokens are JWTs for the audience "api".
// POST /rotate makes it sign with a new key, and POST /end?user=ID ends that user's sessions.
import {generateKeyPairSync, randomUUID} from 'node:crypto';
import {createServer} from 'node:http';
import Provider from 'oidc-provider';

const {PORT, BACK_CHANNEL} = process.env;
const keys = [];
/** @type {Map<string, {accountId?: string, destroy: () => Promise<void>}>} */
const sessions = new Map();

/**
 * A provider's keys are fixed, so a rotation makes a new one. Sessions outlive it.
 * @returns {import('node:http').RequestListener}
 */
function rotate() {
  const {privateKey} = generateKeyPairSync('rsa', {modulusLength: 2048});
  keys.unshift({...privateKey.export({format: 'jwk'}), kid: randomUUID()});
  const provider = new Provider(`http://127.0.0.1:${PORT}`, {
    jwks: {keys},
    cookies: {keys: ['a-cookie-key-for-tests']},
    issueRefreshToken: () => true,
    pkce: {required: () => false},
    clients: [{
      client_id: 'web',
      client_secret: 'a-client-secret-for-tests',
      grant_types: ['authorization_code', 'refresh_token'],
      token_endpoint_auth_method: 'client_secret_post',
      redirect_uris: ['https://app.example.com/callback'],
      post_logout_redirect_uris: ['https://app.example.com/bye'],
      backchannel_logout_uri: BACK_CHANNEL,
      backchannel_logout_session_required: true,
    }],
    // It gives a back channel 2.5 s, which a loaded machine can take.
    httpOptions: () => ({signal: AbortSignal.timeout(30_000)}),
    features: {
      backchannelLogout: {enabled: true},
      resourceIndicators: {
        defaultResource: () => 'urn:example:api',
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({scope: 'orders', audience: 'api', accessTokenFormat: 'jwt'}),
      },
    },
  });
  provider.on('session.saved', (session) => sessions.set(session.jti, session));
  return provider.callback();
}

let serve = rotate();
createServer(async (request, response) => {
  const {pathname, searchParams} = new URL(request.url, 'http://127.0.0.1');
  if (pathname === '/rotate') {
    serve = rotate();
    response.end();
  } else if (pathname === '/end') {
    await Promise.all([...sessions.values()].filter((s) => s.accountId === searchParams.get('user')).map((s) => s.destroy()));
    response.end();
  } else {
    serve(request, response);
  }
}).listen(Number(PORT), '127.0.0.1');
