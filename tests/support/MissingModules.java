package userevents;

import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.apache.lucene.analysis.TokenStream;
import org.apache.lucene.analysis.core.KeywordTokenizer;
import org.elasticsearch.Build;
import org.elasticsearch.client.internal.node.NodeClient;
import org.elasticsearch.cluster.metadata.IndexNameExpressionResolver;
import org.elasticsearch.cluster.node.DiscoveryNodes;
import org.elasticsearch.common.io.stream.NamedWriteableRegistry;
import org.elasticsearch.common.settings.*;
import org.elasticsearch.features.NodeFeature;
import org.elasticsearch.index.analysis.*;
import org.elasticsearch.indices.analysis.AnalysisModule.AnalysisProvider;
import org.elasticsearch.plugins.*;
import org.elasticsearch.rest.*;

/** Stands in for two modules that Maven's distribution of Elasticsearch lacks. */
public class MissingModules extends Plugin implements AnalysisPlugin, ActionPlugin {
    // analysis-common: the index of users and API keys names these, for searching by e-mail address.
    public Map<String, AnalysisProvider<TokenizerFactory>> getTokenizers() {
        return Map.of("uax_url_email",
            (index, env, name, settings) -> TokenizerFactory.newFactory(name, KeywordTokenizer::new));
    }

    public Map<String, AnalysisProvider<TokenFilterFactory>> getTokenFilters() {
        AnalysisProvider<TokenFilterFactory> idle = (index, env, name, settings) -> new Idle(name);
        return Map.of("pattern_capture", idle, "unique", idle);
    }

    record Idle(String name) implements TokenFilterFactory {
        public TokenStream create(TokenStream tokens) {
            return tokens;
        }
    }

    // rest-root: clients ask GET / for the version.
    public List<RestHandler> getRestHandlers(Settings settings, NamedWriteableRegistry registry,
            RestController controller, ClusterSettings cluster, IndexScopedSettings index,
            SettingsFilter filter, IndexNameExpressionResolver resolver,
            Supplier<DiscoveryNodes> nodes, Predicate<NodeFeature> features) {
        return List.of(new Root());
    }

    static class Root implements RestHandler {
        public List<Route> routes() {
            return List.of(new Route(RestRequest.Method.GET, "/"), new Route(RestRequest.Method.HEAD, "/"));
        }

        public void handleRequest(RestRequest request, RestChannel channel, NodeClient client) {
            String body = """
                {"cluster_uuid": "test", "tagline": "You Know, for Search",
                 "version": {"number": "%s", "build_flavor": "default"}}""";
            channel.sendResponse(
                new RestResponse(RestStatus.OK, "application/json", body.formatted(Build.current().version())));
        }
    }
}
