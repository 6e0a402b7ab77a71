FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH VERSION DATE
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -o /out/callgate \
    -ldflags "-s -w -X callgate/internal/buildinfo.version=$VERSION -X callgate/internal/buildinfo.date=$DATE" \
    ./cmd/callgate
RUN GOARCH=$TARGETARCH deploy/notices >/out/THIRD-PARTY-NOTICES && mkdir -p /out/empty /out/state/certs

# The binary carries its own root certificates.
FROM scratch
COPY --from=build /out/callgate /usr/bin/callgate
COPY --from=build /out/THIRD-PARTY-NOTICES /usr/share/doc/callgate/
COPY --from=build --chown=65532:65532 /out/state /var/lib/callgate
COPY --from=build --chown=65532:65532 /out/empty /tmp
USER 65532:65532
ENV CALLGATE_STATE_DIR=/var/lib/callgate
VOLUME /var/lib/callgate
EXPOSE 80 443
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["/usr/bin/callgate", "healthcheck"]
ENTRYPOINT ["/usr/bin/callgate"]
CMD ["serve"]
