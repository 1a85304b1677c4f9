# Each target does its own set-up. They need Go, and Python to fetch Envoy.

.PHONY: demo build module dist test e2e lint bench tools

# Yaegi races with itself when it first caches a method's type, so its own code is left out.
# The code that it interprets works through package reflect, and is still watched.
RACE = -race -gcflags=github.com/traefik/yaegi/interp=-race=false

# The demo has the server's flags, so that Go compiles what they share only once.
BUILD = CGO_ENABLED=0 go build -trimpath

# Rescind, Envoy, Traefik and a small application, with a revocation from start to end.
# It is built first because "go run" reports Ctrl-C as a failure.
demo: build
	@tools/get envoy traefik
	@cd e2e && $(BUILD) -o ../.tools/demo ./demo
	@exec .tools/demo

build:
	$(BUILD) -o bin/rescind ./cmd/rescind

# Rescind inside Envoy. Only this needs a C compiler.
module:
	CGO_ENABLED=1 go build -trimpath -buildmode=c-shared -o bin/librescind.so ./envoy-module
	@rm -f bin/librescind.h

# Archives of the binary, of the Traefik plugin and of the Envoy module, with checksums.
DIST = dist
PLATFORMS = linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
dist:
	@tools/dist "$(DIST)" $(PLATFORMS)

# Everything that is quick: real Envoy and Redis, and the core and the plugin in Traefik's interpreter.
test:
	@tools/get envoy redis
	go test -race -parallel 6 ./...
	go test -C e2e $(RACE) -parallel 4 ./...

# The end-to-end tests again with real Traefik, nginx and Keycloak, real sources, and the slow fault tests.
# Choose one folder of e2e/ with: make e2e SUBJECT=fleet
SUBJECT = ...
e2e:
	@tools/get envoy redis traefik nginx postgres counterparts keycloak chromium promtool
	go test -C e2e $(RACE) -p 1 -parallel 4 -tags e2e -timeout 30m ./$(SUBJECT)

lint:
	@tools/get golangci-lint apidiff
	for module in . e2e; do \
		(cd $$module && go build ./... && go vet -tags e2e ./... && go mod tidy -diff && "$(CURDIR)/.tools/bin/golangci-lint" run) || exit; \
	done
	tools/apidiff

# All of them take about an hour. Choose some with a pattern: make bench BENCH=Envoy
BENCH = .
bench:
	@tools/get envoy redis traefik wrk
	go test -C e2e -tags e2e -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 3h ./benchmarks

tools:
	@tools/get envoy traefik
