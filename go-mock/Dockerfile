# Build with this folder as the context: docker build -t go-mock go-mock
FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -o /out/go-mock .

# Alpine, so that a health check can ask /healthz with wget.
FROM alpine:3.22
COPY --from=build /out/go-mock /usr/local/bin/go-mock
COPY examples/ /etc/go-mock/
USER 10001:10001
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/go-mock"]
CMD ["--help"]
