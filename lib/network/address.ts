/** Whether this is `host:port` or `{ host, port }`. */
export function isAddress(node: unknown): boolean {
  const parts = typeof node === 'string' && /^([^:\s]+):(\d+)$/.exec(node)
  const { host, port } = parts ? { host: parts[1], port: Number(parts[2]) } : Object(node)
  return typeof host === 'string' && Number.isInteger(port) && port > 0 && port < 65536
}
