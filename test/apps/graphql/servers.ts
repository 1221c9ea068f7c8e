// Each server answers at `${url}/graphql`. `ran` lists the root fields that it has resolved.
import { createServer } from "node:http";
import { ApolloServer } from "@apollo/server";
import {
  ApolloServerPluginLandingPageDisabled,
  ApolloServerPluginSchemaReportingDisabled,
  ApolloServerPluginUsageReportingDisabled,
} from "@apollo/server/plugin/disabled";
import { expressMiddleware } from "@as-integrations/express5";
import express from "express";
import { createSchema, createYoga } from "graphql-yoga";
import { listen } from "../../../src/node/listen.ts";
import { contextOf, resolversOf, SDL } from "./schema.ts";
import { createShop } from "./shop.ts";

/**
 * Apollo Server on Express. By default it takes automatic persisted queries, and answers `no-store`.
 * `stalls` has gates by root field, each of which holds up that field's resolver.
 */
export async function startApollo(stalls = {}) {
  const shop = createShop();
  const run = (name, ...rest) =>
    stalls[name]?.wait().then(() => shop.run(name, ...rest)) ?? shop.run(name, ...rest);
  const apollo = new ApolloServer({
    typeDefs: SDL,
    resolvers: resolversOf({ run }),
    allowBatchedHttpRequests: true,
    includeStacktraceInErrorResponses: false,
    stopOnTerminationSignals: false,
    plugins: [
      ApolloServerPluginLandingPageDisabled(),
      ApolloServerPluginSchemaReportingDisabled(),
      ApolloServerPluginUsageReportingDisabled(),
    ],
  });
  await apollo.start();
  const context = async ({ req }) => contextOf(req.headers.authorization);
  const app = express().use("/graphql", express.json(), expressMiddleware(apollo, { context }));
  const { url, close } = await listen(createServer(app));
  return { url, ran: shop.ran, close: () => close().then(() => apollo.stop()) };
}

export async function startYoga() {
  const shop = createShop();
  const yoga = createYoga({
    schema: createSchema({ typeDefs: SDL, resolvers: resolversOf(shop) }),
    context: ({ request }) => contextOf(request.headers.get("authorization")),
    batching: true,
    graphiql: false,
    logging: false,
  });
  return { ...(await listen(createServer(yoga))), ran: shop.ran };
}
