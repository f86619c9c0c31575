import { readFile } from "node:fs/promises";
import { extname } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { Router } from "express";

interface Asset {
  readonly plain: Buffer;
  readonly gzipped: Buffer;
}

/** This path is also right when the service runs from source, once the page has been built. */
const FOLDER = new URL("../../dist/ui/", import.meta.url);

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

const HEADERS = {
  "Content-Security-Policy": POLICY,
  "Cross-Origin-Opener-Policy": "same-origin",
  "Referrer-Policy": "no-referrer",
  "X-Content-Type-Options": "nosniff",
  Vary: "Accept-Encoding",
};

/** Serves the page's static files. They hold no data, so they need no token. */
export function pageRoutes(): Router {
  const assets = new Map<string, Asset>();
  return Router().get(["/", /^\/assets\/[\w-]+\.(?:js|css|svg)$/], async (request, response, next) => {
    const isAsset = request.path.startsWith("/assets/");
    // An asset's name holds a hash of its content, so it may be cached for good.
    const [path, caching] = isAsset
      ? [request.path.slice(1), "max-age=31536000, immutable"]
      : ["index.html", "no-cache"];
    const asset = assets.get(path) ?? (await load(path));
    if (!asset) return next();
    assets.set(path, asset);
    const acceptsGzip = request.acceptsEncodings("gzip", "identity") === "gzip";
    response.set({ ...HEADERS, "Cache-Control": caching, ...(acceptsGzip && { "Content-Encoding": "gzip" }) });
    response.type(extname(path)).send(acceptsGzip ? asset.gzipped : asset.plain);
  });
}

async function load(path: string): Promise<Asset | undefined> {
  const plain = await readFile(new URL(path, FOLDER)).catch(() => undefined);
  return plain && { plain, gzipped: await promisify(gzip)(plain) };
}
