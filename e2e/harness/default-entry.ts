export * as kadweb from 'kadweb'
