FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/rescind ./cmd/rescind && mkdir /out/data
RUN CGO_ENABLED=1 go build -trimpath -buildmode=c-shared -o /out/librescind.so ./envoy-module

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/rescind /usr/local/bin/rescind
# Not used here. It is for an Envoy image to copy.
COPY --from=build /out/librescind.so /usr/local/lib/librescind.so
# The embedded store's default folder, beside the policy. Mount a volume here if you use it.
COPY --from=build --chown=65532:65532 /out/data /etc/rescind/data
# "rescind import -" spools here.
COPY --from=build --chown=65532:65532 /out/data /tmp
ENV PATH=/usr/local/bin
USER 65532:65532
WORKDIR /etc/rescind
EXPOSE 9001 9002 9003
# This asks whether the server is alive, and not whether Redis is.
HEALTHCHECK --interval=5s --timeout=3s --start-period=10s CMD ["rescind", "health"]
ENTRYPOINT ["rescind"]
CMD ["serve", "--config", "/etc/rescind/rescind.yaml"]
