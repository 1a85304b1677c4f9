package config

import (
	"cmp"
	"crypto/tls"
	"net"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Store says where records are kept.
type Store struct {
	// Path is the data folder. With Redis, it holds only generated API keys.
	Path string
	// Redis is nil for the embedded store.
	Redis *Redis
}

// Redis says how to reach Redis, and how to use it.
type Redis struct {
	// Addresses are those of one server, of a cluster's nodes, or of sentinels.
	Addresses          []string
	Database           int
	Username, Password string

	TLS                         bool
	Authorities                 string // PEM, as are the next two.
	Certificate, CertificateKey string
	ServerName                  string

	SentinelMaster                     string
	SentinelUsername, SentinelPassword string

	Prefix       string
	StreamLength int
	WaitReplicas int
	WaitTimeout  time.Duration
}

// WithCredentialsOf returns r with the settings that a running server can change taken from another.
func (r Redis) WithCredentialsOf(other Redis) Redis {
	r.Username, r.Password, r.SentinelUsername, r.SentinelPassword = other.Username, other.Password, other.SentinelUsername, other.SentinelPassword
	r.Authorities, r.Certificate, r.CertificateKey = other.Authorities, other.Certificate, other.CertificateKey
	return r
}

func (s Store) withoutCredentials() Store {
	if s.Redis != nil {
		s.Redis = new(s.Redis.WithCredentialsOf(Redis{}))
	}
	return s
}

var prefixPattern = regexp.MustCompile(`^[\w.:/-]+$`)

func readStore(v value) Store {
	f := v.fields()
	defer f.done()
	s := Store{Path: filepath.Join(filepath.Dir(v.reader.path), "data")}
	if path := f.get("path"); path.present() {
		s.Path = path.filePath()
	}

	r := readRedis(f)
	r.Prefix = "rescind:"
	if prefix := f.get("prefix"); prefix.present() {
		r.Prefix = prefix.matching(prefixPattern, "a prefix of letters, digits and . : / _ -")
	}
	r.StreamLength = f.get("stream_length").intWithin(100_000, 100, 10_000_000)
	r.WaitReplicas = f.get("wait_replicas").intWithin(0, 0, 100)
	if timeout := f.get("wait_timeout").durationWithin(time.Second, time.Millisecond, 3*time.Second); r.WaitReplicas > 0 {
		r.WaitTimeout = timeout
	}

	if f.get("url").present() || f.get("url_file").present() {
		s.Redis = r
	} else if len(f.names) > 1 || (len(f.names) == 1 && !f.get("path").present()) {
		// Falling back on the embedded store would quietly split a fleet.
		f.get("url").fail("is missing, and the store's other settings are for Redis")
	}
	return s
}

// readRedis reads how to connect.
func readRedis(f *fields) *Redis {
	r := &Redis{}
	for i, s := range f.secrets("url") {
		wasTLS := r.TLS
		if r.addURL(s); i > 0 && r.TLS != wasTLS {
			s.fail("mixes redis:// and rediss://")
		}
	}
	r.Username = f.get("username").textOr(r.Username)
	r.Password = cmp.Or(f.secret("password").text, r.Password)

	sentinel := f.get("sentinel").fields()
	if master := sentinel.get("master"); master.present() || (sentinel.of.present() && r.SentinelMaster == "") {
		r.SentinelMaster = master.text()
	}
	r.SentinelUsername, r.SentinelPassword = sentinel.get("username").textOr(""), sentinel.secret("password").text
	sentinel.done()

	secure := f.get("tls").fields()
	r.Authorities, r.ServerName = readAuthorities(secure.get("ca_file")), secure.get("server_name").textOr("")
	if certificate, key := secure.get("cert_file"), secure.get("key_file"); certificate.present() || key.present() {
		r.Certificate, r.CertificateKey = certificate.fileText(), key.fileText()
		if _, err := tls.X509KeyPair([]byte(r.Certificate), []byte(r.CertificateKey)); err != nil && !*certificate.failed && !*key.failed {
			secure.of.fail("%v", err)
		}
	}
	if secure.done(); secure.of.present() && !r.TLS {
		secure.of.fail("has no effect unless the url starts with rediss://")
	}
	return r
}

// addURL does not use rueidis's parser, which ignores misspelt parameters and quotes
// passwords in its errors.
func (r *Redis) addURL(s secret) {
	u, err := url.Parse(s.text)
	if err != nil || u.Hostname() == "" || u.Fragment != "" || !redisScheme.MatchString(u.Scheme) {
		s.fail("is not a URL such as redis://127.0.0.1:6379; give a password with special characters as password")
		return
	}
	r.TLS = u.Scheme == "rediss" || u.Scheme == "valkeys"
	r.Addresses = append(r.Addresses, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "6379")))
	if u.User != nil {
		r.Username = u.User.Username()
		r.Password, _ = u.User.Password()
	}
	if database := strings.Trim(u.Path, "/"); database != "" {
		if r.Database, err = strconv.Atoi(database); err != nil || r.Database < 0 {
			s.fail("must have a database number as its path, or no path")
		}
	}
	for name, values := range u.Query() {
		switch name {
		case "addr":
			r.Addresses = append(r.Addresses, values...)
		case "master_set":
			r.SentinelMaster = values[0]
		default:
			s.fail("takes only the parameters addr and master_set")
		}
	}
}

var redisScheme = regexp.MustCompile(`^(redis|valkey)s?$`)
