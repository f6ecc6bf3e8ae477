// What '#awareness' is on Bare: the package loads Yjs, which asks for 'node:crypto'.
export * from 'y-protocols/awareness' with { imports: './bare-imports.json' }
