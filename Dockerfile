# Built from source, so that Go's checksum database vouches for them.
FROM golang:1.26 AS tools
WORKDIR /tools
RUN CGO_ENABLED=0 GOBIN="$PWD" go install -trimpath -ldflags '-s -w' sigs.k8s.io/kustomize/kustomize/v5@v5.8.1
RUN CGO_ENABLED=0 GOBIN="$PWD" go install -trimpath -ldflags '-s -w' helm.sh/helm/v4/cmd/helm@v4.3.2

FROM node:26-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . ./
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:26-slim
COPY --from=tools /tools/kustomize /tools/helm /usr/local/bin/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY --from=build /app/package.json /app/
ENV NODE_ENV=production
USER 1000:1000
EXPOSE 8080
ENTRYPOINT ["node", "/app/dist/main.js"]
CMD ["serve", "--config", "/etc/millrace/millrace.yaml"]
