// What '#yjs' is on Bare: the package asks for 'node:crypto' as it loads.
export * from 'yjs' with { imports: './bare-imports.json' }
