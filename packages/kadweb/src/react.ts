export * from '@kadweb/react'
