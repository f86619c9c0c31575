export interface ServerEvent {
  readonly kind: string;
  readonly data: unknown;
}

/** Reads server-sent events. `EventSource` cannot, as it cannot send a token. */
export async function* readEvents(body: ReadableStream<Uint8Array>): AsyncGenerator<ServerEvent> {
  const [reader, decoder] = [body.getReader(), new TextDecoder()];
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (rest + decoder.decode(chunk.value, { stream: true })).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      const [, kind, data] = /^event: (\S+)\ndata: (.*)$/s.exec(block) ?? [];
      if (kind && data) yield { kind, data: JSON.parse(data) };
    }
  }
}
