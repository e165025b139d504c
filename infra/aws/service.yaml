AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Wellhouse's control plane

Parameters:
  CodeBucket: {Type: String}
  Release: {Type: String, Description: The prefix under which CodeBucket holds the functions' zips}
  Architecture: {Type: String, AllowedValues: [arm64, x86_64]}
  Subnets:
    Type: CommaDelimitedList
    Description: For the functions that call hosts. They need a route to the hosts, and to AWS's APIs
  SecurityGroup: {Type: String, Description: For those functions}
  Settings: {Type: String, Default: "{}", Description: What `wellhouse settings` prints}
  DomainName: {Type: String, Default: "", Description: A custom domain for the API}
  CertificateArn: {Type: String, Default: "", Description: Its certificate in ACM}
  DnsZoneId: {Type: String, Default: "", Description: A Route 53 zone for the instances' names}
  DnsDomain: {Type: String, Default: "", AllowedPattern: "([a-z0-9-]+(\\.[a-z0-9-]+)*)?", Description: Where in that zone}
  AlarmEmail: {Type: String, Default: ""}
  RequestsPerSecond: {Type: Number, Default: 500, Description: For each route}
  FleetConcurrency:
    Type: Number
    Default: 100
    MinValue: 0
    Description: Reserved for the function that renews leases, so that no other can crowd it out. 0 reserves none
  CreateGatewayLogRole:
    Type: String
    Default: "false"
    AllowedValues: ["false", "true"]
    Description: A REST API logs through a role that is set once for the whole region. Say true if it has none
  PublicGateway:
    Type: String
    Default: rest
    AllowedValues: [rest, http]
    Description: An upgrade from release 0.1 says http while it builds the REST API, and keeps the old Release until then

Conditions:
  IsHttpApiPublic: !Equals [!Ref PublicGateway, http]
  HasDomain: !And [!Not [!Equals [!Ref DomainName, ""]], !Not [!Equals [!Ref CertificateArn, ""]]]
  HasDns: !Not [!Equals [!Ref DnsZoneId, ""]]
  ReservesFleet: !Not [!Equals [!Ref FleetConcurrency, 0]]
  NeedsGatewayLogRole: !Equals [!Ref CreateGatewayLogRole, "true"]
  HasAlarmEmail: !Not [!Equals [!Ref AlarmEmail, ""]]

Globals:
  Function:
    Runtime: provided.al2023
    Handler: bootstrap
    Architectures: [!Ref Architecture]
    MemorySize: 512
    Timeout: 29
    LoggingConfig: {LogGroup: !Ref FunctionLogs}
    Environment:
      Variables:
        WELLHOUSE_STACK: !Ref AWS::StackName
        WELLHOUSE_PUBLIC_URL: !If
          - HasDomain
          - !Sub "https://${DomainName}"
          - !If [IsHttpApiPublic, !GetAtt Api.ApiEndpoint, !Sub "https://${RestApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}/api"]
        WELLHOUSE_TABLE: !Ref Table
        WELLHOUSE_QUEUE_URL: !Ref Jobs
        WELLHOUSE_BUCKET: !Ref Backups
        WELLHOUSE_KEYRING: !Ref Keyring
        WELLHOUSE_DNS_ZONE_ID: !Ref DnsZoneId
        WELLHOUSE_DNS_DOMAIN: !Ref DnsDomain
        WELLHOUSE_SETTINGS: !Ref Settings

Resources:
  # Each function gets a role of its own, which can write only the partitions that it owns.

  IdentityFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-identity.zip"}
      Policies:
        - !Ref ReadTable
        - !Ref ReadKeyring
        - !Ref CountRequests
        - Statement:
            - Effect: Allow
              Action: [dynamodb:UpdateItem, dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: ["USER#*", "LOGIN#*", "NAME#USER#*", "NAME#ACCESS_KEY#*", "EVENTS#*"]}}
            # For a project of an outside Keystone, when it is first seen.
            - Effect: Allow
              Action: dynamodb:UpdateItem
              Resource: !GetAtt Table.Arn
              Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: [PROJECTS, "PROJECT#*", "EVENTS#*"]}}

  DatabaseFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-database.zip"}
      VpcConfig: {SubnetIds: !Ref Subnets, SecurityGroupIds: [!Ref SecurityGroup]}
      Policies:
        - !Ref ReadTable
        - !Ref ReadKeyring
        - !Ref ChangeResources
        - !Ref CountRequests
        # Prometheus logs in with each scrape.
        - Statement:
            - Effect: Allow
              Action: [dynamodb:UpdateItem, dynamodb:DeleteItem]
              Resource: !GetAtt Table.Arn
              Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: ["LOGIN#*"]}}

  RdsFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-rds.zip"}
      VpcConfig: {SubnetIds: !Ref Subnets, SecurityGroupIds: [!Ref SecurityGroup]}
      Policies:
        - !Ref ReadTable
        - !Ref ReadKeyring
        - !Ref ChangeResources
        - !Ref CountRequests
        - Statement: [{Effect: Allow, Action: s3:GetObject, Resource: !Sub "${Backups.Arn}/*"}]

  VolumeFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-volume.zip"}
      Policies:
        - !Ref ReadTable
        - !Ref ReadKeyring
        - !Ref ChangeResources
        - !Ref CountRequests
        - Statement:
            - Effect: Allow
              Action: dynamodb:UpdateItem
              Resource: !GetAtt Table.Arn
              Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: [VOLUME_TYPES, "EVENTS#*"]}}

  FleetFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-fleet.zip"}
      MemorySize: 256
      ReservedConcurrentExecutions: !If [ReservesFleet, !Ref FleetConcurrency, !Ref AWS::NoValue]
      Policies:
        - !Ref ReadTable
        - !Ref ReadKeyring
        - !Ref ChangeResources
        - !Ref ChangePulses
        - Statement:
            - Effect: Allow
              Action: dynamodb:UpdateItem
              Resource: !GetAtt Table.Arn
              Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: ["METRICS#*", "REACHES#*"]}}
            # Listing makes a missing object a 404 and not a 403, so that a restore can tell it from an outage.
            - {Effect: Allow, Action: [s3:GetObject, s3:PutObject, s3:ListBucket], Resource: [!GetAtt Backups.Arn, !Sub "${Backups.Arn}/*"]}

  ConsoleFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-console.zip"}
      MemorySize: 256

  WorkerFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-worker.zip"}
      VpcConfig: {SubnetIds: !Ref Subnets, SecurityGroupIds: [!Ref SecurityGroup]}
      MemorySize: 256
      Timeout: 120
      # It feeds its own queue with retries and hand-overs. Each job's deadline ends that.
      RecursiveLoop: Allow
      Events:
        Jobs:
          Type: SQS
          Properties:
            Queue: !GetAtt Jobs.Arn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]
            # Leaves most of the usual quota of 1,000 to the APIs.
            ScalingConfig: {MaximumConcurrency: 300}
      Policies:
        - !Ref ReadTable
        - !Ref ReadKeyring
        - !Ref ChangeResources
        - !Ref CountRequests
        - Statement: [{Effect: Allow, Action: [s3:DeleteObject, s3:ListBucket], Resource: [!GetAtt Backups.Arn, !Sub "${Backups.Arn}/*"]}]

  SchedulerFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: {Bucket: !Ref CodeBucket, Key: !Sub "${Release}/wellhouse-scheduler.zip"}
      MemorySize: 256
      Timeout: 55
      Events:
        Clock: {Type: Schedule, Properties: {Schedule: rate(1 minute)}}
      Policies:
        - !Ref ReadTable
        - !Ref ReadKeyring
        - !Ref ChangeResources
        - !Ref ChangePulses
        - Statement:
            - Effect: Allow
              Action: dynamodb:UpdateItem
              Resource: !GetAtt Table.Arn
              Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: [SHORTLIST]}}

  FunctionLogs:
    Type: AWS::Logs::LogGroup
    Properties: {LogGroupName: !Sub "/${AWS::StackName}/functions", RetentionInDays: 30}

  ReadTable:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query], Resource: [!GetAtt Table.Arn, !Sub "${Table.Arn}/index/*"]}

  ReadKeyring:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref Keyring}]

  ChangeResources:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [dynamodb:UpdateItem, dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
            Resource: !GetAtt Table.Arn
            Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: ["PROJECT#*", "JOB#*", "ARCHIVE#*", "EVENTS#*", FLEET, GROWTH, PROJECTS]}}
          - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt Jobs.Arn}

  CountRequests:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: dynamodb:UpdateItem, Resource: !GetAtt Table.Arn,
             Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: ["RATE#*"]}}}

  ChangePulses:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: dynamodb:UpdateItem, Resource: !GetAtt Table.Arn,
             Condition: {"ForAllValues:StringLike": {dynamodb:LeadingKeys: [PULSES, "EVENTS#*"]}}}

  ChangeNames:
    Type: AWS::IAM::Policy
    Condition: HasDns
    Properties:
      PolicyName: ChangeNames
      Roles: [!Ref WorkerFunctionRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: route53:ChangeResourceRecordSets
            Resource: !Sub "arn:${AWS::Partition}:route53:::hostedzone/${DnsZoneId}"
            Condition:
              "ForAllValues:StringLike":
                route53:ChangeResourceRecordSetsRecordTypes: [A]
                route53:ChangeResourceRecordSetsNormalizedRecordNames: [!Sub "????????-????-????-????-????????????.${DnsDomain}"]
          - Effect: Allow
            Action: [route53:ListResourceRecordSets, route53:GetChange]
            Resource:
              - !Sub "arn:${AWS::Partition}:route53:::hostedzone/${DnsZoneId}"
              - !Sub "arn:${AWS::Partition}:route53:::change/*"

  # Two gateways lead to the same functions, and their routes are at the end. The REST API is the public one, because
  # it hands on a path as it was sent.

  RestApi:
    Type: AWS::ApiGateway::RestApi
    Properties:
      Name: !Ref AWS::StackName
      EndpointConfiguration: {Types: [REGIONAL]}
      # Otherwise it would read each body as UTF-8, and send a compressed reply as base64.
      BinaryMediaTypes: ["*/*"]

  RestStage:
    Type: AWS::ApiGateway::Stage
    Properties:
      RestApiId: !Ref RestApi
      StageName: api
      # `make template` renames this when the routes change, since only a new deployment serves new routes.
      DeploymentId: !Ref RestDeployment8c4f078f
      # The reference makes the stage wait for the role, without which it could not log.
      Description: !If [NeedsGatewayLogRole, !Sub "Logs through ${GatewayAccount}", Logs through the region's role]
      MethodSettings:
        - {ResourcePath: "/*", HttpMethod: "*", ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !Ref RequestsPerSecond}
      AccessLogSetting:
        DestinationArn: !Sub "arn:${AWS::Partition}:logs:${AWS::Region}:${AWS::AccountId}:log-group:${AccessLogs}"
        Format: >-
          {"gateway_id": "$context.requestId", "time": "$context.requestTime", "client": "$context.identity.sourceIp",
          "method": "$context.httpMethod", "route": "$context.resourcePath", "status": "$context.status",
          "ms": "$context.responseLatency", "error": "$context.error.responseType"}

  # Other APIs in the region may come to depend on these two, so they outlive the stack.

  GatewayLogRole:
    Type: AWS::IAM::Role
    Condition: NeedsGatewayLogRole
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: apigateway.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Sub "arn:${AWS::Partition}:iam::aws:policy/service-role/AmazonAPIGatewayPushToCloudWatchLogs"]

  GatewayAccount:
    Type: AWS::ApiGateway::Account
    Condition: NeedsGatewayLogRole
    DependsOn: RestApi
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties: {CloudWatchRoleArn: !GetAtt GatewayLogRole.Arn}

  # The HTTP API costs less, so hosts call it. It has no stage in its URL, and was the public one in release 0.1.

  Api:
    Type: AWS::ApiGatewayV2::Api
    Properties: {Name: !Ref AWS::StackName, ProtocolType: HTTP}

  Stage:
    Type: AWS::ApiGatewayV2::Stage
    # The last route. Until there is a stage, no route sets off a deployment of its own.
    DependsOn: RouteOpenapiDotjson
    Properties:
      ApiId: !Ref Api
      StageName: $default
      AutoDeploy: true
      DefaultRouteSettings: {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !Ref RequestsPerSecond}
      AccessLogSettings:
        DestinationArn: !GetAtt AccessLogs.Arn
        # The route and not the path, which can hold a token.
        Format: >-
          {"gateway_id": "$context.requestId", "time": "$context.requestTime", "client": "$context.identity.sourceIp",
          "method": "$context.httpMethod", "route": "$context.routeKey", "status": "$context.status",
          "ms": "$context.responseLatency", "error": "$context.error.responseType"}

  AccessLogs:
    Type: AWS::Logs::LogGroup
    Properties: {LogGroupName: !Sub "/${AWS::StackName}/access", RetentionInDays: 30}

  Domain:
    Type: AWS::ApiGatewayV2::DomainName
    Condition: HasDomain
    Properties:
      DomainName: !Ref DomainName
      DomainNameConfigurations: [{CertificateArn: !Ref CertificateArn, EndpointType: REGIONAL, SecurityPolicy: TLS_1_2}]

  DomainMapping:
    Type: AWS::ApiGatewayV2::ApiMapping
    Condition: HasDomain
    Properties:
      DomainName: !Ref Domain
      ApiId: !If [IsHttpApiPublic, !Ref Api, !Ref RestApi]
      Stage: !If [IsHttpApiPublic, !Ref Stage, !Ref RestStage]

  # What holds data outlives the stack. The table is at the end.

  Backups:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption: {ServerSideEncryptionConfiguration: [{ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}}]}
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      LifecycleConfiguration: {Rules: [{Status: Enabled, AbortIncompleteMultipartUpload: {DaysAfterInitiation: 2}}]}

  BackupsOverTlsOnly:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref Backups
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt Backups.Arn, !Sub "${Backups.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}

  # Any change to GenerateSecretString would replace the keys, and lose all that they sealed.
  Keyring:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      GenerateSecretString:
        {SecretStringTemplate: '{"current": "1"}', GenerateStringKey: "1", PasswordLength: 48, ExcludePunctuation: true}

  FirstAdminPassword:
    Type: AWS::SecretsManager::Secret
    Properties:
      Name: !Sub "${AWS::StackName}/first-admin-password"
      GenerateSecretString: {PasswordLength: 32, ExcludePunctuation: true}

  Description:
    Type: AWS::SecretsManager::Secret
    Properties:
      Name: !Sub "${AWS::StackName}/deployment"
      Description: How `wellhouse admin --stack` finds the rest
      SecretString: !Sub >-
        {"WELLHOUSE_PUBLIC_URL": "https://${RestApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}/api",
        "WELLHOUSE_TABLE": "${Table}", "WELLHOUSE_QUEUE_URL": "${Jobs}",
        "WELLHOUSE_BUCKET": "${Backups}", "WELLHOUSE_KEYRING": "${Keyring}", "WELLHOUSE_SETTINGS": ${Settings}}

  DeadLetters:
    Type: AWS::SQS::Queue
    Properties: {MessageRetentionPeriod: 1209600}

  # docs/deploy.md says what to do about each alarm.

  Alarms:
    Type: AWS::SNS::Topic

  AlarmsByEmail:
    Type: AWS::SNS::Subscription
    Condition: HasAlarmEmail
    Properties: {TopicArn: !Ref Alarms, Protocol: email, Endpoint: !Ref AlarmEmail}

  DeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: A worker could not handle a message, AlarmActions: [!Ref Alarms],
      Namespace: AWS/SQS, MetricName: ApproximateNumberOfMessagesVisible, Dimensions: [{Name: QueueName, Value: !GetAtt DeadLetters.QueueName}],
      Statistic: Maximum, Period: 300, EvaluationPeriods: 1, ComparisonOperator: GreaterThanThreshold, Threshold: 0,
      TreatMissingData: notBreaching}

  JobAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: A job has run for five minutes or the scheduler has stopped, AlarmActions: [!Ref Alarms],
      Namespace: Wellhouse, MetricName: OldestJobSeconds, Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}],
      Statistic: Maximum, Period: 60, EvaluationPeriods: 3, ComparisonOperator: GreaterThanThreshold, Threshold: 300,
      TreatMissingData: breaching}

  FailedJobsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: A job has failed, AlarmActions: [!Ref Alarms],
      Namespace: Wellhouse, MetricName: JobsFailed, Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}],
      Statistic: Sum, Period: 300, EvaluationPeriods: 1, ComparisonOperator: GreaterThanThreshold, Threshold: 0,
      TreatMissingData: notBreaching}

  InternalErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: A request has met a fault in Wellhouse, AlarmActions: [!Ref Alarms],
      Namespace: Wellhouse, MetricName: InternalErrors, Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}],
      Statistic: Sum, Period: 300, EvaluationPeriods: 1, ComparisonOperator: GreaterThanThreshold, Threshold: 0,
      TreatMissingData: notBreaching}

  ApiErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: More than 5% of requests get a 5xx, AlarmActions: [!Ref Alarms],
      Namespace: AWS/ApiGateway, MetricName: 5xx, Dimensions: [{Name: ApiId, Value: !Ref Api}],
      Statistic: Average, Period: 300, EvaluationPeriods: 2, ComparisonOperator: GreaterThanThreshold, Threshold: 0.05,
      TreatMissingData: notBreaching}

  RestApiErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: More than 5% of requests to the REST API get a 5xx, AlarmActions: [!Ref Alarms],
      Namespace: AWS/ApiGateway, MetricName: 5XXError, Dimensions: [{Name: ApiName, Value: !Ref AWS::StackName}],
      Statistic: Average, Period: 300, EvaluationPeriods: 2, ComparisonOperator: GreaterThanThreshold, Threshold: 0.05,
      TreatMissingData: notBreaching}

  FailingArchivesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: The log of an instance cannot be archived, AlarmActions: [!Ref Alarms],
      Namespace: Wellhouse, MetricName: FailingArchives, Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}],
      Statistic: Maximum, Period: 60, EvaluationPeriods: 5, ComparisonOperator: GreaterThanThreshold, Threshold: 0,
      TreatMissingData: notBreaching}

  SilentHostsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties: {
      AlarmDescription: A host has stopped reporting, AlarmActions: [!Ref Alarms],
      Namespace: Wellhouse, MetricName: SilentHosts, Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}],
      Statistic: Maximum, Period: 60, EvaluationPeriods: 2, ComparisonOperator: GreaterThanThreshold, Threshold: 0,
      TreatMissingData: notBreaching}

  # Generated from the tables that also drive `wellhouse up`. `make template` rewrites the rest of this section.

  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      TimeToLiveSpecification: {AttributeName: expires, Enabled: true}
      KeySchema: [{AttributeName: pk, KeyType: HASH}, {AttributeName: sk, KeyType: RANGE}]
      AttributeDefinitions:
        - {AttributeName: directory_pk, AttributeType: S}
        - {AttributeName: directory_sk, AttributeType: S}
        - {AttributeName: host, AttributeType: S}
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
      GlobalSecondaryIndexes:
        - IndexName: directory
          KeySchema: [{AttributeName: directory_pk, KeyType: HASH}, {AttributeName: directory_sk, KeyType: RANGE}]
          Projection: {ProjectionType: ALL}
        - IndexName: by-host
          KeySchema: [{AttributeName: host, KeyType: HASH}, {AttributeName: sk, KeyType: RANGE}]
          Projection: {ProjectionType: ALL}

  Jobs:
    Type: AWS::SQS::Queue
    Properties:
      VisibilityTimeout: 150
      RedrivePolicy: {deadLetterTargetArn: !GetAtt DeadLetters.Arn, maxReceiveCount: 4}

  ConsolePermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt ConsoleFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"}}
  ConsoleRestPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt ConsoleFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${RestApi}/*"}}
  DatabasePermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt DatabaseFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"}}
  DatabaseRestPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt DatabaseFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${RestApi}/*"}}
  FleetPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt FleetFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"}}
  FleetRestPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt FleetFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${RestApi}/*"}}
  IdentityPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt IdentityFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"}}
  IdentityRestPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt IdentityFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${RestApi}/*"}}
  RdsPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt RdsFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"}}
  RdsRestPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt RdsFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${RestApi}/*"}}
  VolumePermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt VolumeFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"}}
  VolumeRestPermission: {Type: AWS::Lambda::Permission, Properties: {Action: lambda:InvokeFunction, FunctionName: !GetAtt VolumeFunction.Arn, Principal: apigateway.amazonaws.com, SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${RestApi}/*"}}
  ConsoleIntegration: {Type: AWS::ApiGatewayV2::Integration, Properties: {ApiId: !Ref Api, IntegrationType: AWS_PROXY, PayloadFormatVersion: "2.0", IntegrationUri: !GetAtt ConsoleFunction.Arn}}
  DatabaseIntegration: {Type: AWS::ApiGatewayV2::Integration, DependsOn: ConsoleIntegration, Properties: {ApiId: !Ref Api, IntegrationType: AWS_PROXY, PayloadFormatVersion: "2.0", IntegrationUri: !GetAtt DatabaseFunction.Arn}}
  FleetIntegration: {Type: AWS::ApiGatewayV2::Integration, DependsOn: DatabaseIntegration, Properties: {ApiId: !Ref Api, IntegrationType: AWS_PROXY, PayloadFormatVersion: "2.0", IntegrationUri: !GetAtt FleetFunction.Arn}}
  IdentityIntegration: {Type: AWS::ApiGatewayV2::Integration, DependsOn: FleetIntegration, Properties: {ApiId: !Ref Api, IntegrationType: AWS_PROXY, PayloadFormatVersion: "2.0", IntegrationUri: !GetAtt IdentityFunction.Arn}}
  RdsIntegration: {Type: AWS::ApiGatewayV2::Integration, DependsOn: IdentityIntegration, Properties: {ApiId: !Ref Api, IntegrationType: AWS_PROXY, PayloadFormatVersion: "2.0", IntegrationUri: !GetAtt RdsFunction.Arn}}
  VolumeIntegration: {Type: AWS::ApiGatewayV2::Integration, DependsOn: RdsIntegration, Properties: {ApiId: !Ref Api, IntegrationType: AWS_PROXY, PayloadFormatVersion: "2.0", IntegrationUri: !GetAtt VolumeFunction.Arn}}
  Route: {Type: AWS::ApiGatewayV2::Route, DependsOn: VolumeIntegration, Properties: {ApiId: !Ref Api, RouteKey: "ANY /", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: Route, Properties: {ApiId: !Ref Api, RouteKey: "ANY /{proxy+}", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Dotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1.json", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Dotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Dotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1.xml", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Dot0: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Dotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1.0", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Dot0Dotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Dot0, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1.0.json", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Dot0Dotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Dot0Dotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1.0.xml", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Dot0Below: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Dot0Dotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1.0/{proxy+}", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Instances: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Dot0Below, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/instances", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1InstancesDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Instances, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/instances.json", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1InstancesDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1InstancesDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/instances.xml", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1InstancesBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1InstancesDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/instances/{proxy+}", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Flavors: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1InstancesBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/flavors", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1FlavorsDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Flavors, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/flavors.json", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1FlavorsDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1FlavorsDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/flavors.xml", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1FlavorsBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1FlavorsDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/flavors/{proxy+}", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteInstances: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1FlavorsBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /instances", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteInstancesDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteInstances, Properties: {ApiId: !Ref Api, RouteKey: "ANY /instances.json", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteInstancesDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteInstancesDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /instances.xml", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteInstancesBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteInstancesDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /instances/{proxy+}", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteFlavors: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteInstancesBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /flavors", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteFlavorsDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteFlavors, Properties: {ApiId: !Ref Api, RouteKey: "ANY /flavors.json", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteFlavorsDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteFlavorsDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /flavors.xml", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteFlavorsBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteFlavorsDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /flavors/{proxy+}", Target: !Sub "integrations/${DatabaseIntegration}"}}
  RouteV1Project: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteFlavorsBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/{project}", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1ProjectBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Project, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/{project}/{proxy+}", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1Volumes: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1ProjectBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/volumes", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1VolumesDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Volumes, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/volumes.json", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1VolumesDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1VolumesDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/volumes.xml", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1VolumesBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1VolumesDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/volumes/{proxy+}", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1Snapshots: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1VolumesBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/snapshots", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1SnapshotsDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Snapshots, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/snapshots.json", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1SnapshotsDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1SnapshotsDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/snapshots.xml", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1SnapshotsBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1SnapshotsDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/snapshots/{proxy+}", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1Types: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1SnapshotsBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/types", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1TypesDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1Types, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/types.json", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1TypesDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1TypesDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/types.xml", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteV1TypesBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1TypesDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v1/types/{proxy+}", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteVolume: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV1TypesBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /volume", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteVolumeDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteVolume, Properties: {ApiId: !Ref Api, RouteKey: "ANY /volume.json", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteVolumeDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteVolumeDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /volume.xml", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteVolumeBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteVolumeDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /volume/{proxy+}", Target: !Sub "integrations/${VolumeIntegration}"}}
  RouteRds: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteVolumeBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /rds", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteRdsBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteRds, Properties: {ApiId: !Ref Api, RouteKey: "ANY /rds/{proxy+}", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteV3Project: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteRdsBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/{project}", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteV3ProjectBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3Project, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/{project}/{proxy+}", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteV3Dot1Project: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3ProjectBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3.1/{project}", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteV3Dot1ProjectBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3Dot1Project, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3.1/{project}/{proxy+}", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteUpperV1Dot0Project: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3Dot1ProjectBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /V1.0/{project}", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteUpperV1Dot0ProjectBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteUpperV1Dot0Project, Properties: {ApiId: !Ref Api, RouteKey: "ANY /V1.0/{project}/{proxy+}", Target: !Sub "integrations/${RdsIntegration}"}}
  RouteIdentity: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteUpperV1Dot0ProjectBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /identity", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteIdentityDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteIdentity, Properties: {ApiId: !Ref Api, RouteKey: "ANY /identity.json", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteIdentityDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteIdentityDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /identity.xml", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteIdentityBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteIdentityDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /identity/{proxy+}", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV2Dot0Tokens: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteIdentityBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v2.0/tokens", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV2Dot0TokensDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV2Dot0Tokens, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v2.0/tokens.json", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV2Dot0TokensDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV2Dot0TokensDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v2.0/tokens.xml", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV2Dot0TokensBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV2Dot0TokensDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v2.0/tokens/{proxy+}", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3Auth: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV2Dot0TokensBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/auth", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3AuthDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3Auth, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/auth.json", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3AuthDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3AuthDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/auth.xml", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3AuthBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3AuthDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/auth/{proxy+}", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3Projects: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3AuthBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/projects", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3ProjectsDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3Projects, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/projects.json", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3ProjectsDotxml: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3ProjectsDotjson, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/projects.xml", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteV3ProjectsBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3ProjectsDotxml, Properties: {ApiId: !Ref Api, RouteKey: "ANY /v3/projects/{proxy+}", Target: !Sub "integrations/${IdentityIntegration}"}}
  RouteFleet: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteV3ProjectsBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /fleet", Target: !Sub "integrations/${FleetIntegration}"}}
  RouteFleetBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteFleet, Properties: {ApiId: !Ref Api, RouteKey: "ANY /fleet/{proxy+}", Target: !Sub "integrations/${FleetIntegration}"}}
  RouteHealthz: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteFleetBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /healthz", Target: !Sub "integrations/${FleetIntegration}"}}
  RouteCaDotpem: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteHealthz, Properties: {ApiId: !Ref Api, RouteKey: "ANY /ca.pem", Target: !Sub "integrations/${FleetIntegration}"}}
  RouteConsole: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteCaDotpem, Properties: {ApiId: !Ref Api, RouteKey: "ANY /console", Target: !Sub "integrations/${ConsoleIntegration}"}}
  RouteConsoleBelow: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteConsole, Properties: {ApiId: !Ref Api, RouteKey: "ANY /console/{proxy+}", Target: !Sub "integrations/${ConsoleIntegration}"}}
  RouteOpenapiDotjson: {Type: AWS::ApiGatewayV2::Route, DependsOn: RouteConsoleBelow, Properties: {ApiId: !Ref Api, RouteKey: "ANY /openapi.json", Target: !Sub "integrations/${ConsoleIntegration}"}}
  Method: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !GetAtt RestApi.RootResourceId, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathBelow: {Type: AWS::ApiGateway::Resource, DependsOn: Method, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "{proxy+}"}}
  MethodBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1: {Type: AWS::ApiGateway::Resource, DependsOn: MethodBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v1"}}
  MethodV1: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Dotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v1.json"}}
  MethodV1Dotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Dotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Dotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Dotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v1.xml"}}
  MethodV1Dotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Dotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Dot0: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Dotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v1.0"}}
  MethodV1Dot0: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Dot0, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Dot0Dotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Dot0, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v1.0.json"}}
  MethodV1Dot0Dotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Dot0Dotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Dot0Dotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Dot0Dotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v1.0.xml"}}
  MethodV1Dot0Dotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Dot0Dotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Dot0Below: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Dot0Dotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1Dot0, PathPart: "{proxy+}"}}
  MethodV1Dot0Below: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Dot0Below, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Instances: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Dot0Below, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "instances"}}
  MethodV1Instances: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Instances, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1InstancesDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Instances, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "instances.json"}}
  MethodV1InstancesDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1InstancesDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1InstancesDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1InstancesDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "instances.xml"}}
  MethodV1InstancesDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1InstancesDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1InstancesBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1InstancesDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1Instances, PathPart: "{proxy+}"}}
  MethodV1InstancesBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1InstancesBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Flavors: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1InstancesBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "flavors"}}
  MethodV1Flavors: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Flavors, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1FlavorsDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Flavors, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "flavors.json"}}
  MethodV1FlavorsDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1FlavorsDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1FlavorsDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1FlavorsDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "flavors.xml"}}
  MethodV1FlavorsDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1FlavorsDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1FlavorsBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1FlavorsDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1Flavors, PathPart: "{proxy+}"}}
  MethodV1FlavorsBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1FlavorsBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathInstances: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1FlavorsBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "instances"}}
  MethodInstances: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathInstances, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathInstancesDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodInstances, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "instances.json"}}
  MethodInstancesDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathInstancesDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathInstancesDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodInstancesDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "instances.xml"}}
  MethodInstancesDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathInstancesDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathInstancesBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodInstancesDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathInstances, PathPart: "{proxy+}"}}
  MethodInstancesBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathInstancesBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathFlavors: {Type: AWS::ApiGateway::Resource, DependsOn: MethodInstancesBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "flavors"}}
  MethodFlavors: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathFlavors, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathFlavorsDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodFlavors, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "flavors.json"}}
  MethodFlavorsDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathFlavorsDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathFlavorsDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodFlavorsDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "flavors.xml"}}
  MethodFlavorsDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathFlavorsDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathFlavorsBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodFlavorsDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathFlavors, PathPart: "{proxy+}"}}
  MethodFlavorsBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathFlavorsBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${DatabaseFunction.Arn}/invocations"}}}
  PathV1Project: {Type: AWS::ApiGateway::Resource, DependsOn: MethodFlavorsBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "{project}"}}
  MethodV1Project: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Project, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1ProjectBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Project, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1Project, PathPart: "{proxy+}"}}
  MethodV1ProjectBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1ProjectBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1Volumes: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1ProjectBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "volumes"}}
  MethodV1Volumes: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Volumes, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1VolumesDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Volumes, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "volumes.json"}}
  MethodV1VolumesDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1VolumesDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1VolumesDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1VolumesDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "volumes.xml"}}
  MethodV1VolumesDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1VolumesDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1VolumesBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1VolumesDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1Volumes, PathPart: "{proxy+}"}}
  MethodV1VolumesBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1VolumesBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1Snapshots: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1VolumesBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "snapshots"}}
  MethodV1Snapshots: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Snapshots, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1SnapshotsDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Snapshots, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "snapshots.json"}}
  MethodV1SnapshotsDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1SnapshotsDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1SnapshotsDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1SnapshotsDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "snapshots.xml"}}
  MethodV1SnapshotsDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1SnapshotsDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1SnapshotsBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1SnapshotsDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1Snapshots, PathPart: "{proxy+}"}}
  MethodV1SnapshotsBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1SnapshotsBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1Types: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1SnapshotsBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "types"}}
  MethodV1Types: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1Types, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1TypesDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1Types, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "types.json"}}
  MethodV1TypesDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1TypesDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1TypesDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1TypesDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1, PathPart: "types.xml"}}
  MethodV1TypesDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1TypesDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathV1TypesBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1TypesDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV1Types, PathPart: "{proxy+}"}}
  MethodV1TypesBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV1TypesBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathVolume: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV1TypesBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "volume"}}
  MethodVolume: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathVolume, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathVolumeDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodVolume, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "volume.json"}}
  MethodVolumeDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathVolumeDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathVolumeDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodVolumeDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "volume.xml"}}
  MethodVolumeDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathVolumeDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathVolumeBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodVolumeDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathVolume, PathPart: "{proxy+}"}}
  MethodVolumeBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathVolumeBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${VolumeFunction.Arn}/invocations"}}}
  PathRds: {Type: AWS::ApiGateway::Resource, DependsOn: MethodVolumeBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "rds"}}
  MethodRds: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathRds, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathRdsBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodRds, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathRds, PathPart: "{proxy+}"}}
  MethodRdsBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathRdsBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathV3: {Type: AWS::ApiGateway::Resource, DependsOn: MethodRdsBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v3"}}
  PathV3Project: {Type: AWS::ApiGateway::Resource, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3, PathPart: "{project}"}}
  MethodV3Project: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3Project, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathV3ProjectBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3Project, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3Project, PathPart: "{proxy+}"}}
  MethodV3ProjectBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3ProjectBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathV3Dot1: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3ProjectBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v3.1"}}
  PathV3Dot1Project: {Type: AWS::ApiGateway::Resource, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3Dot1, PathPart: "{project}"}}
  MethodV3Dot1Project: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3Dot1Project, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathV3Dot1ProjectBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3Dot1Project, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3Dot1Project, PathPart: "{proxy+}"}}
  MethodV3Dot1ProjectBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3Dot1ProjectBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathUpperV1Dot0: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3Dot1ProjectBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "V1.0"}}
  PathUpperV1Dot0Project: {Type: AWS::ApiGateway::Resource, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathUpperV1Dot0, PathPart: "{project}"}}
  MethodUpperV1Dot0Project: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathUpperV1Dot0Project, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathUpperV1Dot0ProjectBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodUpperV1Dot0Project, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathUpperV1Dot0Project, PathPart: "{proxy+}"}}
  MethodUpperV1Dot0ProjectBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathUpperV1Dot0ProjectBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${RdsFunction.Arn}/invocations"}}}
  PathIdentity: {Type: AWS::ApiGateway::Resource, DependsOn: MethodUpperV1Dot0ProjectBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "identity"}}
  MethodIdentity: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathIdentity, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathIdentityDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodIdentity, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "identity.json"}}
  MethodIdentityDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathIdentityDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathIdentityDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodIdentityDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "identity.xml"}}
  MethodIdentityDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathIdentityDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathIdentityBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodIdentityDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathIdentity, PathPart: "{proxy+}"}}
  MethodIdentityBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathIdentityBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV2Dot0: {Type: AWS::ApiGateway::Resource, DependsOn: MethodIdentityBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "v2.0"}}
  PathV2Dot0Tokens: {Type: AWS::ApiGateway::Resource, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV2Dot0, PathPart: "tokens"}}
  MethodV2Dot0Tokens: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV2Dot0Tokens, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV2Dot0TokensDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV2Dot0Tokens, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV2Dot0, PathPart: "tokens.json"}}
  MethodV2Dot0TokensDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV2Dot0TokensDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV2Dot0TokensDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV2Dot0TokensDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV2Dot0, PathPart: "tokens.xml"}}
  MethodV2Dot0TokensDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV2Dot0TokensDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV2Dot0TokensBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV2Dot0TokensDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV2Dot0Tokens, PathPart: "{proxy+}"}}
  MethodV2Dot0TokensBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV2Dot0TokensBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3Auth: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV2Dot0TokensBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3, PathPart: "auth"}}
  MethodV3Auth: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3Auth, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3AuthDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3Auth, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3, PathPart: "auth.json"}}
  MethodV3AuthDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3AuthDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3AuthDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3AuthDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3, PathPart: "auth.xml"}}
  MethodV3AuthDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3AuthDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3AuthBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3AuthDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3Auth, PathPart: "{proxy+}"}}
  MethodV3AuthBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3AuthBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3Projects: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3AuthBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3, PathPart: "projects"}}
  MethodV3Projects: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3Projects, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3ProjectsDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3Projects, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3, PathPart: "projects.json"}}
  MethodV3ProjectsDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3ProjectsDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3ProjectsDotxml: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3ProjectsDotjson, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3, PathPart: "projects.xml"}}
  MethodV3ProjectsDotxml: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3ProjectsDotxml, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathV3ProjectsBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3ProjectsDotxml, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathV3Projects, PathPart: "{proxy+}"}}
  MethodV3ProjectsBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathV3ProjectsBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${IdentityFunction.Arn}/invocations"}}}
  PathFleet: {Type: AWS::ApiGateway::Resource, DependsOn: MethodV3ProjectsBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "fleet"}}
  MethodFleet: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathFleet, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${FleetFunction.Arn}/invocations"}}}
  PathFleetBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodFleet, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathFleet, PathPart: "{proxy+}"}}
  MethodFleetBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathFleetBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${FleetFunction.Arn}/invocations"}}}
  PathHealthz: {Type: AWS::ApiGateway::Resource, DependsOn: MethodFleetBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "healthz"}}
  MethodHealthz: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathHealthz, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${FleetFunction.Arn}/invocations"}}}
  PathCaDotpem: {Type: AWS::ApiGateway::Resource, DependsOn: MethodHealthz, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "ca.pem"}}
  MethodCaDotpem: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathCaDotpem, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${FleetFunction.Arn}/invocations"}}}
  PathConsole: {Type: AWS::ApiGateway::Resource, DependsOn: MethodCaDotpem, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "console"}}
  MethodConsole: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathConsole, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${ConsoleFunction.Arn}/invocations"}}}
  PathConsoleBelow: {Type: AWS::ApiGateway::Resource, DependsOn: MethodConsole, Properties: {RestApiId: !Ref RestApi, ParentId: !Ref PathConsole, PathPart: "{proxy+}"}}
  MethodConsoleBelow: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathConsoleBelow, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${ConsoleFunction.Arn}/invocations"}}}
  PathOpenapiDotjson: {Type: AWS::ApiGateway::Resource, DependsOn: MethodConsoleBelow, Properties: {RestApiId: !Ref RestApi, ParentId: !GetAtt RestApi.RootResourceId, PathPart: "openapi.json"}}
  MethodOpenapiDotjson: {Type: AWS::ApiGateway::Method, Properties: {RestApiId: !Ref RestApi, ResourceId: !Ref PathOpenapiDotjson, HttpMethod: ANY, AuthorizationType: NONE, Integration: {Type: AWS_PROXY, IntegrationHttpMethod: POST, Uri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${ConsoleFunction.Arn}/invocations"}}}
  RestDeployment8c4f078f: {Type: AWS::ApiGateway::Deployment, DependsOn: MethodOpenapiDotjson, Properties: {RestApiId: !Ref RestApi}}

  # End of the generated part.

Outputs:
  Url:
    Value: !If [HasDomain, !Sub "https://${DomainName}", !Sub "https://${RestApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}/api"]
  RestApiUrl:
    Description: The same without the custom domain
    Value: !Sub "https://${RestApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}/api"
  GatewayUrl:
    Description: The HTTP API. Hosts call it, and so can signed clients that take no path in their endpoint
    Value: !GetAtt Api.ApiEndpoint
  DomainTarget:
    Condition: HasDomain
    Description: Point the custom domain here
    Value: !GetAtt Domain.RegionalDomainName
  AlarmTopic:
    Value: !Ref Alarms
